import * as Y from 'yjs'
import { readEpoch, readFormat } from '../../document/format.js'
import { messageOf } from '../../errors.js'
import { Alarm } from '../../sync/clock.js'
import { mergeUpdates } from '../../sync/merge-updates.js'
import type { Context } from '../context.js'
import { storeChanged } from '../refusal.js'
import type { LogEntry } from '../store.js'
import { markOf, mintEpoch } from './epoch.js'
import type { Patience } from './patience.js'
import type { Batch, Replica } from './replica.js'

// A lone edit is appended at once. Those that follow it within this time share one append.
const APPEND_INTERVAL = 20
const SMALLEST_BACKLOG = 16 * 2 ** 20

/** An update that another server has relayed, and has yet to store. */
export interface Loan {
  readonly lender: string
  readonly sequence: number
  readonly update: Uint8Array
}

export interface JournalEvents {
  /** The batch holds this server's updates up to `sequence`. */
  onAppend(batch: Batch, sequence: number): void
  onLost(error: unknown): void
}

interface Confirmed {
  readonly entries: readonly LogEntry[]
  readonly expectedVersion: number
}

/** Writes a room to the store, one append at a time, each holding all that has gathered. */
export class Journal {
  /** How many updates were added. */
  sequence = 0
  readonly #name: string
  readonly #doc: Y.Doc
  readonly #context: Context
  readonly #patience: Patience
  readonly #replica: Replica
  readonly #events: JournalEvents
  readonly #alarm: Alarm
  #unstored: Uint8Array[] = []
  #unstoredBytes = 0
  #backlogLimit = SMALLEST_BACKLOG
  // An edit here may build on a loan, so an append includes the loans that are still open.
  #loans: Loan[] = []
  readonly #waiters: (() => void)[] = []
  #claimedEpoch: string | undefined
  #turn: Promise<unknown> = Promise.resolve()
  #turns = 0
  #isFlushDue = false
  #lastFlush = -Infinity
  #hasEnded = false

  constructor(
    room: { name: string; doc: Y.Doc; context: Context; patience: Patience; replica: Replica },
    events: JournalEvents,
  ) {
    this.#name = room.name
    this.#doc = room.doc
    this.#context = room.context
    this.#patience = room.patience
    this.#replica = room.replica
    this.#events = events
    this.#alarm = new Alarm(room.context.clock)
  }

  /** Takes an update that is in the document. */
  add(update: Uint8Array): void {
    this.sequence++
    this.#keep(update)
    this.#scheduleFlush()
  }

  borrow(loan: Loan): void {
    this.#loans.push(loan)
  }

  /** The lender has stored its updates up to `sequence`. */
  endLoans(lender: string, sequence: number): void {
    this.#loans = this.#loans.filter((loan) => loan.lender !== lender || loan.sequence > sequence)
  }

  /** Stores what is still on loan, in case the lender has died. */
  storeLoans(): void {
    if (this.#loans.length > 0) this.#scheduleFlush()
  }

  /** Calls back once all that is in the document now is in the store, and never otherwise. */
  whenStored(callback: () => void): void {
    if (this.#turns + this.#unstored.length + this.#loans.length === 0) return callback()
    this.#waiters.push(callback)
    this.#scheduleFlush()
  }

  /** Stores all that has gathered, without waiting for more. */
  async flush(): Promise<void> {
    await this.exclusively(() => this.#appendMerged())
  }

  /** Creates the room with a client's epoch, unless it turns out to exist. */
  async claim(epoch: string): Promise<void> {
    this.#claimedEpoch ??= epoch
    await this.flush()
  }

  /**
   * Appends confirmed entries after the updates that they build on, and only then puts them in the
   * document. False if the room's version has moved on, perhaps by an earlier try of this append.
   */
  commit(entries: readonly LogEntry[], expectedVersion: number): Promise<boolean> {
    return this.exclusively(() => this.#append({ entries, expectedVersion }))
  }

  /** Runs a task while nothing else is written. */
  exclusively<T>(task: () => Promise<T>): Promise<T> {
    this.#turns++
    const result = this.#turn.then(task).finally(() => this.#turns--)
    this.#turn = result.catch(() => {})
    return result
  }

  /** What is still unstored gets one last try. Nobody was told that it is saved. */
  end(): void {
    this.#hasEnded = true
    this.#alarm.clear()
    if (this.#unstored.length === 0) return
    const epoch = this.#replica.epoch ?? mintEpoch(this.#context.clock)
    const entries = this.#unstored.map((update) => ({ update }))
    this.#context.store.append(this.#name, { epoch, entries }).catch(() => {})
  }

  #keep(update: Uint8Array): void {
    this.#unstored.push(update)
    this.#unstoredBytes += update.length
    if (this.#unstoredBytes < this.#backlogLimit + 2 * this.#replica.snapshotBytes) return
    // The store is far behind. The document itself is smaller than its history.
    const whole = Y.encodeStateAsUpdate(this.#doc)
    this.#unstored = [whole]
    this.#unstoredBytes = whole.length
    this.#backlogLimit = SMALLEST_BACKLOG + 2 * whole.length
  }

  #scheduleFlush(): void {
    if (this.#isFlushDue || this.#hasEnded) return
    this.#isFlushDue = true
    const { clock } = this.#context
    const start = (): void => {
      this.exclusively(() => {
        this.#isFlushDue = false
        this.#lastFlush = clock.now()
        return this.#appendMerged()
      }).catch((error) => this.#events.onLost(error))
    }
    const wait = this.#lastFlush + APPEND_INTERVAL - clock.now()
    if (wait > 0) this.#alarm.set(Math.min(wait, APPEND_INTERVAL), start)
    else start()
  }

  async #appendMerged(): Promise<void> {
    while (!(await this.#append())) continue
  }

  async #append(confirmed?: Confirmed): Promise<boolean> {
    const isStored = await this.#patience.retry(() => this.#tryAppend(confirmed))
    if (!isStored) {
      this.#context.metrics.conflicts++
      await this.#replica.catchUp()
    } else if (this.#replica.isSnapshotDue) {
      // It waits its turn, so that it holds up nobody's acknowledgement.
      void this.exclusively(() => this.#snapshot())
    }
    return isStored
  }

  async #tryAppend(confirmed: Confirmed | undefined): Promise<boolean> {
    const { store, clock, metrics } = this.#context
    const replica = this.#replica
    const { sequence } = this
    const knownPosition = replica.position
    const waiterCount = this.#waiters.length
    const epoch = replica.epoch ?? this.#claimedEpoch ?? mintEpoch(clock)

    const updates = [...this.#loans.map((loan) => loan.update), ...this.#unstored]
    this.#loans = []
    this.#unstored = []
    this.#unstoredBytes = 0
    const merged = updates.length > 0 ? [{ update: mergeUpdates(updates) }] : []
    const mark = this.#needsMark(epoch, confirmed) ? [{ update: markOf(epoch) }] : []
    const unapplied = [...mark, ...(confirmed?.entries ?? [])]
    const entries = [...merged, ...unapplied]

    if (entries.length > 0) {
      let head = null
      try {
        const append = { epoch, entries, expectedVersion: confirmed?.expectedVersion }
        head = await store.append(this.#name, append)
      } finally {
        if (!head) merged.forEach(({ update }) => this.#keep(update))
        if (!head && confirmed) this.#scheduleFlush()
      }
      if (!head || this.#hasEnded) return false
      metrics.appends++
      // The append has happened, so a fault from here on must not make it happen again.
      try {
        if (head.position - entries.length < knownPosition) throw storeChanged()
        replica.takeOwn({ head, entries }, unapplied, confirmed !== undefined)
        this.#events.onAppend({ head, entries }, sequence)
      } catch (error) {
        this.#events.onLost(error)
        return false
      }
    }
    for (const callback of this.#waiters.splice(0, waiterCount)) callback()
    return true
  }

  // Nobody learns an epoch before it is stored. A plain Yjs document is left as its clients made it.
  #needsMark(epoch: string, confirmed: Confirmed | undefined): boolean {
    if (readEpoch(this.#doc) !== null) return false
    return confirmed !== undefined || epoch === this.#claimedEpoch || readFormat(this.#doc) > 0
  }

  async #snapshot(): Promise<void> {
    const { store, logger, metrics } = this.#context
    const { cursor, isSnapshotDue } = this.#replica
    if (!cursor || !isSnapshotDue || this.#hasEnded) return
    try {
      const update = Y.encodeStateAsUpdate(this.#doc)
      this.#replica.noteSnapshot(update.length)
      await store.saveSnapshot(this.#name, cursor.epoch, { position: cursor.position, update })
      metrics.snapshots++
    } catch (error) {
      metrics.storeErrors++
      const details = { scopeName: this.#name, error: messageOf(error) }
      logger.warn(details, 'A snapshot failed, so the log stays until the next one')
    }
  }
}
