import type { Clock } from '../../sync/clock.js'
import { damaged, encodeFields, Reader, row } from '../../sync/wire.js'
import { isNestedDeeperThan, type Limits, pastLimit } from '../limits.js'
import { refusal } from '../refusal.js'

const GONE = 'null'
// y-protocols renews a state every 15 s, and forgets one after 30 s.
const LIFETIME = 30_000
// What a client's entry costs besides its state, so that many empty ones count too.
const ENTRY_BYTES = 256
const MOST_ENTRIES = 100_000

/** One client's part of a y-protocols awareness update. */
export interface PresenceEntry {
  readonly client: number
  readonly clock: number
  /** JSON. */
  readonly state: string
}

interface Held extends PresenceEntry {
  /** The connection that speaks for this client, or null if it is on another server. */
  readonly owner: object | null
  readonly seenAt: number
}

export function encodePresence(entries: readonly PresenceEntry[]): Uint8Array {
  return encodeFields(entries.map(({ client, clock, state }) => row(client, clock, state)))
}

export function decodePresence(update: Uint8Array): PresenceEntry[] {
  const reader = new Reader(update)
  const readEntry = () => ({ client: reader.uint(), clock: reader.uint(), state: reader.string() })
  return reader.list(readEntry, MOST_ENTRIES)
}

function tooLarge(limits: Limits): Error {
  return refusal('limit-exceeded', pastLimit(limits, 'presenceBytes', 'Presence is too large'))
}

// Every client parses a state and compares it recursively, and a stock one lets a failure escape.
function normalise(state: string, limits: Limits): string {
  if (state.length > limits.presenceBytes) throw tooLarge(limits)
  let value: unknown
  try {
    value = JSON.parse(state)
  } catch {
    throw damaged('a presence state is not JSON')
  }
  if (state.length > 2 * limits.nesting && isNestedDeeperThan(value, limits.nesting)) {
    throw refusal('limit-exceeded', pastLimit(limits, 'nesting', 'Presence is nested too deeply'))
  }
  return value === null ? GONE : state
}

/** Who is in a room. A client that has left is remembered for a while, so that no echo revives it. */
export class RoomPresence {
  readonly #clock: Clock
  readonly #limits: Limits
  readonly #entries = new Map<number, Held>()
  readonly #changed = new Map<number, Held>()
  readonly #bytesByOwner = new WeakMap<object, number>()

  constructor(clock: Clock, limits: Limits) {
    this.#limits = limits
    this.#clock = clock
  }

  /** Everyone who is here, or only this server's clients. */
  present(where: 'anywhere' | 'here'): PresenceEntry[] {
    return [...this.#entries.values()].filter(
      ({ state, owner }) => state !== GONE && (owner !== null || where === 'anywhere'),
    )
  }

  /** Those that changed since the last call. */
  takeChanges(): readonly (PresenceEntry & { owner: object | null })[] {
    const changes = [...this.#changed.values()]
    this.#changed.clear()
    return changes
  }

  /**
   * Takes all that is new, or throws a refusal and takes nothing. Providers echo each other's
   * entries, so old ones are no error. Returns the departures to tell the sender of: a client that
   * came back with its old clock answers its own with a newer one.
   */
  apply(entries: PresenceEntry[], owner: object | null): PresenceEntry[] {
    const news = new Map<number, Held>()
    const departures: PresenceEntry[] = []
    const seenAt = this.#clock.now()
    for (const { client, clock, state: given } of entries) {
      const held = this.#entries.get(client)
      if (held && clock < held.clock) continue
      const state = held?.state === given ? given : normalise(given, this.#limits)
      if (state === GONE) {
        if (held?.owner !== owner || held.state === GONE) continue
      } else if (held?.clock === clock) {
        if (held.state === GONE) departures.push(held)
        continue
      }
      news.set(client, { client, clock, state, owner, seenAt })
    }

    if (owner) {
      let bytes = this.#bytesByOwner.get(owner) ?? 0
      for (const entry of news.values()) {
        const old = this.#entries.get(entry.client)
        bytes += weightOf(entry) - (old?.owner === owner ? weightOf(old) : 0)
      }
      if (bytes > this.#limits.presenceBytes + ENTRY_BYTES) throw tooLarge(this.#limits)
    }
    news.forEach((entry) => this.#put(entry))
    return departures
  }

  removeOwner(owner: object): void {
    if (!this.#bytesByOwner.has(owner)) return
    for (const held of this.#entries.values()) if (held.owner === owner) this.#depart(held)
  }

  /** Drops those who fell silent, such as the clients of a server that died. */
  expire(): void {
    const oldest = this.#clock.now() - LIFETIME
    for (const held of this.#entries.values()) {
      if (held.seenAt > oldest) continue
      if (held.state !== GONE) {
        this.#depart(held)
      } else {
        this.#charge(held, -1)
        this.#entries.delete(held.client)
      }
    }
  }

  #depart(held: Held): void {
    if (held.state !== GONE) this.#put({ ...held, state: GONE, seenAt: this.#clock.now() })
  }

  #put(entry: Held): void {
    const old = this.#entries.get(entry.client)
    if (old) this.#charge(old, -1)
    this.#charge(entry, 1)
    this.#entries.set(entry.client, entry)
    this.#changed.set(entry.client, entry)
  }

  #charge(entry: Held, sign: number): void {
    if (!entry.owner) return
    const bytes = this.#bytesByOwner.get(entry.owner) ?? 0
    this.#bytesByOwner.set(entry.owner, bytes + sign * weightOf(entry))
  }
}

function weightOf({ state }: PresenceEntry): number {
  return Buffer.byteLength(state) + ENTRY_BYTES
}
