import type { Append, RoomHead } from '../../src/server/store.js'
import { isRefusedValue } from './database.js'
import { roomKey } from './layout.js'
import { headsFrom } from './rows.js'
import type { HeadRow } from './statements.js'

// With a second group under way, one slow statement does not hold up every room.
const CONCURRENT_GROUPS = 2
const MOST_ROOMS = 500
const MOST_BYTES = 8 * 2 ** 20

interface Waiting extends Append {
  readonly name: string
  readonly bytes: number
  readonly resolve: (head: RoomHead | null) => void
  readonly reject: (error: unknown) => void
}

/** The parameters of the `append` statement. */
function parametersOf(group: readonly Waiting[]): unknown[] {
  let end = 0
  const entries = group.flatMap((append, index) =>
    append.entries.map(({ update, proposal }, at) => {
      const start = end + 1
      end += update.length
      return { place: index + 1, behind: append.entries.length - 1 - at, start, update, proposal }
    }),
  )
  return [
    group.map(({ name }) => roomKey(name)),
    group.map(({ name }) => name),
    group.map(({ epoch }) => epoch),
    group.map((append) => append.entries.length),
    group.map(({ expectedVersion }) => expectedVersion),
    entries.map(({ place }) => place),
    entries.map(({ behind }) => behind),
    entries.map(({ start }) => start),
    entries.map(({ update }) => update.length),
    entries.map(({ proposal }) => proposal?.id),
    entries.map(({ proposal }) => proposal?.outcome),
    Buffer.concat(entries.map(({ update }) => update)),
  ]
}

/**
 * Commits appends in groups: one statement and one flush for all that gathered while the last ones
 * ran. A lone append waits for nothing, and those to one room keep their order.
 */
export class GroupCommit {
  readonly #execute: (parameters: unknown[]) => Promise<HeadRow[]>
  readonly #busyRooms = new Set<string>()
  #waiting: Waiting[] = []
  #groups = 0
  #isDue = false

  constructor(execute: (parameters: unknown[]) => Promise<HeadRow[]>) {
    this.#execute = execute
  }

  add(name: string, append: Append): Promise<RoomHead | null> {
    return new Promise((resolve, reject) => {
      const bytes = append.entries.reduce((sum, { update }) => sum + update.length, 0)
      this.#waiting.push({ ...append, name, bytes, resolve, reject })
      this.#schedule()
    })
  }

  #schedule(): void {
    if (this.#isDue || this.#waiting.length === 0 || this.#groups === CONCURRENT_GROUPS) return
    this.#isDue = true
    setImmediate(() => {
      this.#isDue = false
      const group = this.#takeGroup()
      if (group.length > 0) void this.#run(group)
    })
  }

  #takeGroup(): Waiting[] {
    const group: Waiting[] = []
    let bytes = 0
    let isFull = false
    this.#waiting = this.#waiting.filter((append) => {
      if (isFull || this.#busyRooms.has(append.name)) return true
      this.#busyRooms.add(append.name)
      bytes += append.bytes
      isFull = group.push(append) === MOST_ROOMS || bytes >= MOST_BYTES
      return false
    })
    return group
  }

  async #run(group: Waiting[]): Promise<void> {
    this.#groups++
    this.#schedule()
    await this.#commit(group)
    this.#groups--
    for (const { name } of group) this.#busyRooms.delete(name)
    this.#schedule()
  }

  async #commit(group: Waiting[]): Promise<void> {
    try {
      const heads = headsFrom(await this.#execute(parametersOf(group)), group.length)
      group.forEach(({ resolve }, index) => resolve(heads[index]))
    } catch (error) {
      if (group.length === 1 || !isRefusedValue(error)) {
        return group.forEach(({ reject }) => reject(error))
      }
      // One bad append must not fail its neighbours, now and at each retry.
      for (const append of group) await this.#commit([append])
    }
  }
}
