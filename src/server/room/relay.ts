import * as Y from 'yjs'
import { Alarm, type Clock } from '../../sync/clock.js'
import { mergeUpdates } from '../../sync/merge-updates.js'
import { type Answer, encodeMessage } from '../../sync/messages.js'
import { NO_BYTES } from '../../sync/wire.js'
import { encodePresence, type PresenceEntry, type RoomPresence } from './presence.js'

// A round costs one send for each member. In a small room that is cheap enough to do every time.
const SMALL_ROOM = 6
const INTERVAL_PER_MEMBER = 0.5
const LONGEST_INTERVAL = 25

/** What one round of the relay sends. The frames are encoded once, for everybody. */
export interface Round {
  readonly update: Uint8Array
  readonly updateFrame: Uint8Array | null
  readonly presenceFrame: Uint8Array | null
}

/** A connection, as its room sees it. */
export interface Member {
  /** The proposals that it is waiting for. */
  readonly awaited: Iterable<string>
  /** Keeps those that are its own, for the round that carries their updates. */
  hear(answers: readonly Answer[]): void
  deliver(round: Round): void
  /** The room has been stored for the first time, perhaps under another epoch than the member's. */
  checkEpoch(): void
}

/** Holds updates that wait to be taken in. */
export interface Writer {
  /** Who already has these updates. */
  readonly author: Member | undefined
  /** Runs inside the round's transaction. */
  applyUpdates(): void
  afterUpdates(): void
}

export interface RelayEvents {
  onOwnPresence(entries: PresenceEntry[]): void
  /** The document may hold a part of an update. */
  onLost(error: unknown): void
}

/**
 * Moves a room's traffic in rounds. A round applies every waiting update in one transaction, and
 * sends each member one frame. A lone edit starts a round at once; under load they are spaced out.
 */
export class Relay {
  readonly members = new Set<Member>()
  readonly #doc: Y.Doc
  readonly #presence: RoomPresence
  readonly #clock: Clock
  readonly #events: RelayEvents
  readonly #alarm: Alarm
  readonly #writers = new Set<Writer>()
  #updates: Uint8Array[] = []
  /** The member that all of `#updates` came from, if there is just one. */
  #source: unknown
  #isDue = false
  #lastRound = -Infinity
  #hasEnded = false

  constructor(doc: Y.Doc, presence: RoomPresence, clock: Clock, events: RelayEvents) {
    this.#doc = doc
    this.#presence = presence
    this.#clock = clock
    this.#events = events
    this.#alarm = new Alarm(clock)
  }

  offer(writer: Writer): void {
    this.#writers.add(writer)
    this.schedule()
  }

  /** Applies the waiting updates now, for whatever has to come after them. */
  takeIn(): void {
    if (this.#writers.size === 0 || this.#hasEnded) return
    const writers = [...this.#writers]
    this.#writers.clear()
    const applyAll = (): void => {
      try {
        for (const writer of writers) writer.applyUpdates()
      } catch (error) {
        // Here, before the transaction ends and its update would be passed on.
        this.#events.onLost(error)
      }
    }
    try {
      Y.transact(this.#doc, applyAll, writers.length === 1 ? writers[0].author : this, false)
    } catch (error) {
      this.#events.onLost(error)
    }
    if (!this.#hasEnded) for (const writer of writers) writer.afterUpdates()
  }

  /** Queues an update that is in the document. */
  add(update: Uint8Array, origin: unknown): void {
    if (this.members.size === 0) return
    this.#source = this.#updates.length === 0 || this.#source === origin ? origin : undefined
    this.#updates.push(update)
    this.schedule()
  }

  schedule(): void {
    if (this.#isDue || this.#hasEnded) return
    this.#isDue = true
    const { size } = this.members
    const interval = size <= SMALL_ROOM ? 0 : Math.min(LONGEST_INTERVAL, size * INTERVAL_PER_MEMBER)
    const wait = Math.min(interval, this.#lastRound + interval - this.#clock.now())
    if (wait > 0) this.#alarm.set(wait, () => this.runRound())
    else queueMicrotask(() => this.runRound())
  }

  runRound(): void {
    this.#alarm.clear()
    this.takeIn()
    this.#isDue = false
    if (this.#hasEnded) return
    this.#lastRound = this.#clock.now()

    const update = this.#updates.length > 0 ? mergeUpdates(this.#updates) : NO_BYTES
    const source = this.#source
    this.#updates = []
    const entries = this.#presence.takeChanges()
    const own = entries.filter(({ owner }) => owner !== null)
    if (own.length > 0) this.#events.onOwnPresence(own)

    const round: Round = {
      update,
      updateFrame: update.length > 0 ? encodeMessage({ kind: 'update', update }) : null,
      presenceFrame: entries.length > 0 ? presenceFrame(entries) : null,
    }
    // Those who alone caused a part of the round need no echo of it.
    const speaker = entries.every(({ owner }) => owner === entries[0].owner) && entries[0]?.owner
    for (const member of this.members) {
      let share = round
      if (member === source) share = { ...share, update: NO_BYTES, updateFrame: null }
      if (member === speaker) share = { ...share, presenceFrame: null }
      member.deliver(share)
    }
  }

  end(): void {
    this.#hasEnded = true
    this.#alarm.clear()
  }
}

export function presenceFrame(entries: readonly PresenceEntry[]): Uint8Array {
  return encodeMessage({ kind: 'presence', update: encodePresence(entries) })
}
