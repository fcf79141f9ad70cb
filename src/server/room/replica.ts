import * as Y from 'yjs'
import { Alarm } from '../../sync/clock.js'
import type { Answer } from '../../sync/messages.js'
import type { Context } from '../context.js'
import { withoutOverlap } from '../guard/normalise.js'
import { storeChanged } from '../refusal.js'
import type { LogCursor, LogEntry, RoomHead, StoredRoom } from '../store.js'
import { decodeRetired } from './epoch.js'
import type { Patience } from './patience.js'
import { answersIn, decodeVerdict, type Verdict } from './records.js'

/** The origin of updates that are already in the store. */
export const STORED = Symbol('stored')

// News from several servers often arrives out of order, and fills its own gaps.
const GAP_PATIENCE = 50
// A snapshot is due when the log outweighs the last one, which keeps both costs linear.
const LIGHTEST_LOG = 256 * 1024
const ENTRY_WEIGHT = 128

/** The entries of one append, and the head after it. */
export interface Batch {
  readonly head: RoomHead
  readonly entries: readonly LogEntry[]
}

export interface ReplicaEvents {
  /** The proposals that this server's clients are waiting for. */
  awaitedIds(): string[]
  /** Follows their updates with nothing in between. */
  onAnswers(answers: readonly Answer[]): void
  onFirstEpoch(): void
  /** The store no longer holds what this document was built from, or holds what it cannot read. */
  onLost(error: unknown): void
}

export function applyEntries(doc: Y.Doc, entries: readonly LogEntry[]): void {
  const applyAll = (): void => {
    for (const { update } of entries) {
      if (update.length > 0) Y.applyUpdate(doc, withoutOverlap(doc, update))
    }
  }
  Y.transact(doc, applyAll, STORED, false)
}

/** Follows a room's stored log into its document, whichever server appended to it. */
export class Replica {
  /** Null until the room is in the store. */
  epoch: string | null = null
  /** The document has every entry up to here. */
  position = 0
  /** The document has every confirmed entry up to this version, and no later one. */
  version = 0
  retired = new Set<number>()
  snapshotBytes = 0
  #logWeight = 0
  readonly #name: string
  readonly #doc: Y.Doc
  readonly #context: Context
  readonly #patience: Patience
  readonly #events: ReplicaEvents
  /** Batches beyond a gap, by the position just before them. */
  readonly #early = new Map<number, Batch>()
  readonly #gapAlarm: Alarm
  #reading: Promise<void> = Promise.resolve()
  #nextRead: Promise<void> | undefined

  constructor(name: string, doc: Y.Doc, context: Context, patience: Patience, on: ReplicaEvents) {
    this.#name = name
    this.#doc = doc
    this.#context = context
    this.#patience = patience
    this.#events = on
    this.#gapAlarm = new Alarm(context.clock)
  }

  get cursor(): LogCursor | null {
    return this.epoch === null ? null : { epoch: this.epoch, position: this.position }
  }

  /** At least the size of the document as it is stored. */
  get storedBytes(): number {
    return this.snapshotBytes + this.#logWeight
  }

  get isSnapshotDue(): boolean {
    return this.#logWeight > Math.max(LIGHTEST_LOG, this.snapshotBytes)
  }

  noteSnapshot(bytes: number): void {
    this.snapshotBytes = bytes
    this.#logWeight = 0
  }

  /** Resolves when the document has all that was stored before this call. Calls share reads. */
  catchUp(): Promise<void> {
    if (this.#nextRead) return this.#nextRead
    const read = this.#reading.then(() => {
      this.#nextRead = undefined
      return this.#read()
    })
    this.#reading = read.catch((error) => this.#events.onLost(error))
    return (this.#nextRead = read)
  }

  /** Catches up if the store is not where this replica is. */
  compare(head: RoomHead | null): void {
    if ((head?.epoch ?? null) === this.epoch && (head?.position ?? 0) === this.position) return
    void this.catchUp()
  }

  /** What the ledger says of each proposal. Its update may not be in the document yet. */
  async verdicts(ids: readonly string[]): Promise<Map<string, Verdict>> {
    const verdicts = new Map<string, Verdict>()
    if (ids.length === 0) return verdicts
    const records = await this.#patience.retry(() => this.#context.store.outcomes(this.#name, ids))
    records.forEach((record, index) => record && verdicts.set(ids[index], decodeVerdict(record)))
    return verdicts
  }

  /** The answers that the ledger has, once their updates are in the document. */
  async answers(ids: readonly string[]): Promise<Answer[]> {
    const verdicts = [...(await this.verdicts(ids))]
    if (verdicts.some(([, { version }]) => version > this.version)) await this.catchUp()
    return verdicts.map(([id, { outcome }]) => ({ id, outcome }))
  }

  /** Takes this server's own append. `unapplied` are those of its entries that the document lacks. */
  takeOwn(batch: Batch, unapplied: readonly LogEntry[], isConfirmed: boolean): void {
    const isFirst = this.epoch === null
    this.epoch = batch.head.epoch
    if (isFirst) this.#events.onFirstEpoch()
    // No other confirmed entry can lie in a gap before a confirmed append.
    if (isConfirmed) this.version = Math.max(this.version, batch.head.version)
    this.#apply(unapplied)
    if (batch.head.position - batch.entries.length === this.position) this.#advance(batch)
    this.take(batch)
  }

  /** Takes an append that was announced. Batches may come late, twice or never. */
  take(batch: Batch): void {
    if (batch.head.epoch !== this.epoch) return void this.catchUp()
    if (batch.head.position > this.position) {
      this.#early.set(batch.head.position - batch.entries.length, batch)
    }
    this.#closeGaps()
  }

  end(): void {
    this.#gapAlarm.clear()
  }

  #closeGaps(): void {
    for (let next; (next = this.#early.get(this.position));) {
      this.#apply(next.entries)
      this.#advance(next)
    }
    for (const start of this.#early.keys()) if (start < this.position) this.#early.delete(start)
    if (this.#early.size === 0) this.#gapAlarm.clear()
    else if (!this.#gapAlarm.isSet) this.#gapAlarm.set(GAP_PATIENCE, () => void this.catchUp())
  }

  async #read(): Promise<void> {
    const cursor = this.cursor
    const { store } = this.#context
    const room = await this.#patience.retry(() => store.read(this.#name, cursor ?? undefined))
    if (!room && !cursor) return
    const isReplaced = !room || room.epoch !== (this.epoch ?? room.epoch)
    if (isReplaced || room.position < (cursor?.position ?? 0)) {
      throw storeChanged()
    }

    // A snapshot does not say which proposals it holds, so the ledger has to.
    const asked = room.snapshot && room.version > this.version ? this.#events.awaitedIds() : []
    const covered = [...(await this.verdicts(asked))]
      .filter(([, { version }]) => version <= room.version)
      .map(([id, { outcome }]) => ({ id, outcome }))
    this.#takeRoom(room, covered)
  }

  #takeRoom(room: StoredRoom, answers: Answer[]): void {
    if (this.epoch === null) {
      this.epoch = room.epoch
      this.retired = decodeRetired(room.retired)
      this.#events.onFirstEpoch()
    }
    if (room.position <= this.position) return
    if (room.snapshot) this.noteSnapshot(room.snapshot.update.length)
    this.#apply(room.snapshot ? [room.snapshot, ...room.entries] : room.entries, answers)
    this.#advance({ head: room, entries: room.entries })
    this.#closeGaps()
  }

  #advance({ head, entries }: Batch): void {
    this.position = head.position
    this.version = Math.max(this.version, head.version)
    for (const { update } of entries) this.#logWeight += update.length + ENTRY_WEIGHT
  }

  #apply(entries: readonly LogEntry[], earlierAnswers: Answer[] = []): void {
    if (entries.length === 0) return
    const answers = [...earlierAnswers, ...answersIn(entries)]
    applyEntries(this.#doc, entries)
    if (answers.length > 0) this.#events.onAnswers(answers)
  }
}
