import { messageOf } from '../errors.js'
import type { Cancel } from '../signal.js'
import { Alarm } from '../sync/clock.js'
import { scopeNameProblem } from '../sync/scope-name.js'
import type { Context } from './context.js'
import { pastLimit } from './limits.js'
import { refusal } from './refusal.js'
import { Room } from './room/room.js'

// How soon a change is noticed that no bus announced.
const POLL_INTERVAL = 2000
const NAMES_PER_POLL = 1000

/** Keeps a room in memory. */
export interface Hold {
  readonly room: Room
  readonly release: Cancel
}

interface Tenancy {
  readonly room: Room
  readonly idle: Alarm
  holds: number
  /** Counts every hold ever taken, which shows whether one came and went during a wait. */
  visits: number
}

/** The rooms in memory: loaded on first use, compared with the store, and unloaded when idle. */
export class Rooms {
  readonly #context: Context
  readonly #tenancies = new Map<string, Tenancy>()
  readonly #poll: Alarm
  #isPolling = false
  #isPollFailing = false

  constructor(context: Context) {
    this.#context = context
    this.#poll = new Alarm(context.clock)
  }

  all(): Room[] {
    return Array.from(this.#tenancies.values(), ({ room }) => room)
  }

  checkName(name: string): void {
    const { limits } = this.#context
    const problem = scopeNameProblem(name)
    if (problem) throw refusal('invalid-scope-name', problem)
    if (Buffer.byteLength(name) <= limits.scopeNameBytes) return
    throw refusal('invalid-scope-name', pastLimit(limits, 'scopeNameBytes', 'The name is too long'))
  }

  /** The room may still be loading. */
  hold(name: string): Hold {
    this.checkName(name)
    const tenancy = this.#tenancies.get(name) ?? this.#open(name)
    tenancy.holds++
    tenancy.visits++
    tenancy.idle.clear()
    let isHeld = true
    const release = (): void => {
      if (!isHeld) return
      isHeld = false
      if (--tenancy.holds > 0 || this.#tenancies.get(name) !== tenancy) return
      tenancy.idle.set(this.#context.unloadAfter, () => void this.#unload(tenancy))
    }
    return { room: tenancy.room, release }
  }

  #open(name: string): Tenancy {
    const { clock, metrics } = this.#context
    const room = new Room(name, this.#context)
    const tenancy = { room, idle: new Alarm(clock), holds: 0, visits: 0 }
    this.#tenancies.set(name, tenancy)
    metrics.rooms++
    if (!this.#poll.isSet) this.#poll.repeat(POLL_INTERVAL, () => void this.#compareWithStore())
    room.onEnd.listen(() => {
      tenancy.idle.clear()
      this.#tenancies.delete(name)
      metrics.rooms--
      if (this.#tenancies.size > 0) return
      this.#poll.clear()
      this.#notePoll(false)
    })
    return tenancy
  }

  // A room stays until all of it is stored, so that a newcomer never loads an older state.
  async #unload(tenancy: Tenancy): Promise<void> {
    const { room, visits } = tenancy
    // It rejects only if the room has ended anyway.
    if (room.isLoaded) await room.settle().catch(() => {})
    if (tenancy.visits === visits) room.end(refusal('unavailable', 'The room was unloaded'))
  }

  #notePoll(isFailing: boolean): void {
    this.#context.metrics.failingStoreCalls += Number(isFailing) - Number(this.#isPollFailing)
    this.#isPollFailing = isFailing
  }

  async #compareWithStore(): Promise<void> {
    const { store, logger, metrics } = this.#context
    const rooms = this.all().filter((room) => room.isLoaded)
    for (const room of rooms) room.tend()
    if (this.#isPolling) return
    this.#isPolling = true
    try {
      for (let start = 0; start < rooms.length; start += NAMES_PER_POLL) {
        const some = rooms.slice(start, start + NAMES_PER_POLL)
        const heads = await store.heads(some.map((room) => room.name))
        some.forEach((room, index) => room.replica.compare(heads[index]))
      }
      this.#notePoll(false)
    } catch (error) {
      if (this.#tenancies.size === 0) return
      this.#notePoll(true)
      metrics.storeErrors++
      logger.warn({ error: messageOf(error) }, 'The store failed, and will be tried again')
    } finally {
      this.#isPolling = false
    }
  }
}
