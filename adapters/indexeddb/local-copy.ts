import * as Y from 'yjs'
import { readEpoch } from '../../src/document/format.js'
import type { JetstreamError } from '../../src/errors.js'
import type { ScopeLink } from '../../src/scope/link.js'
import { engineOf, linkOf, type Scope } from '../../src/scope/scope.js'
import { type Cancel, Emitter } from '../../src/signal.js'
import { mergeUpdates } from '../../src/sync/merge-updates.js'
import { codeOf, fault, type FaultCode } from './faults.js'
import { Ledger } from './ledger.js'
import { type Entry, Log } from './log.js'
import { Owners } from './owners.js'
import { applyEntries, Growth, missingFrom, NO_BYTES, verify } from './updates.js'

export interface PersistenceStatus {
  /** Whether the scope has anything that the local copy lacks. */
  readonly unsaved: boolean
  /** Why nothing is being stored. */
  readonly error: JetstreamError | null
}

/** Behind this many writes, edits gather into one. */
const MOST_WRITES = 8
const RETRY_DELAY = { min: 1000, max: 30_000 }

/** Loads a scope from its log, appends its edits, and follows what other tabs append. */
export class LocalCopy {
  readonly loaded: Promise<void>
  readonly onStatus = new Emitter<[]>()
  readonly #scope: Scope
  readonly #link: ScopeLink
  readonly #database: string
  /** Names the copy: as the origin of its updates, and as the channel between its tabs. */
  readonly #address: string
  readonly #owners = new Owners()
  readonly #ledger: Ledger
  readonly #growth = new Growth()
  readonly #writes = new Set<Promise<void>>()
  readonly #cancels: Cancel[] = []
  /** Set once the copy is in the scope, and until this stops. */
  #log: Log | undefined
  #tabs: BroadcastChannel | undefined
  #epoch: string | null = null
  #updates: Uint8Array[] = []
  /** Whether the scope may have changed since the last write began. */
  #isDirty = true
  #isFlushDue = false
  /** After a failed write, later ones would build on a gap. Only a snapshot closes it. */
  #hasGap = false
  #compaction: Promise<void> | undefined
  #retry: ReturnType<typeof setTimeout> | undefined
  #retryDelay = RETRY_DELAY.min
  #isStopped = false
  #holders = 0
  #error: JetstreamError | null = null
  #status: PersistenceStatus = { unsaved: true, error: null }
  #toldStatus = this.#status

  constructor(scope: Scope, database: string) {
    this.#link = linkOf(scope)
    this.#scope = scope
    this.#database = database
    this.#address = JSON.stringify(['y-jetstream', database, scope.name])
    this.#ledger = new Ledger(this.#link, this.#owners)
    this.loaded = this.#load().catch((cause: unknown) => {
      this.#fail(codeOf(cause, 'storage-unavailable'), cause)
    })
  }

  get status(): PersistenceStatus {
    const unsaved = this.#isDirty || this.#hasGap || this.#writes.size > 0 || !!this.#error
    if (unsaved !== this.#status.unsaved || this.#error !== this.#status.error) {
      this.#status = { unsaved, error: this.#error }
    }
    return this.#status
  }

  async saved(): Promise<void> {
    await this.loaded
    this.#link.flushThrottled()
    this.#flush()
    await Promise.all(this.#writes)
    if (this.#error) await this.#compaction
    if (this.#hasGap) await this.#compact()
    if (this.#error) throw this.#error
    if (this.#isStopped) throw fault('storage-closed', this.#scope.name)
  }

  /** Adds a holder, unless this has stopped. */
  hold(): boolean {
    if (!this.#isStopped) this.#holders++
    return !this.#isStopped
  }

  /** Stores what it can, and stops if no holder is left by then. */
  async release(): Promise<void> {
    this.#holders--
    try {
      do await this.saved()
      while (this.#holders === 0 && this.status.unsaved)
    } catch {
      // The fault has been reported.
    }
    if (this.#holders > 0 || this.#isStopped) return
    this.#stop()
    if (!this.#error && !engineOf(this.#scope).closed) this.#ledger.handOver()
  }

  async clear(): Promise<void> {
    this.#stop()
    await this.loaded
    let log: Log | undefined
    try {
      log = await Log.open(this.#database, this.#scope.name, () => {})
      await log.clear()
    } catch (cause) {
      throw fault(codeOf(cause, 'storage-unavailable'), this.#scope.name, cause)
    } finally {
      log?.close()
    }
    const tabs = new BroadcastChannel(this.#address)
    tabs.postMessage(null)
    tabs.close()
  }

  async #load(): Promise<void> {
    const onLost = (): void => this.#fail('storage-cleared')
    const log = await Log.open(this.#database, this.#scope.name, onLost)
    if (this.#isStopped) return log.close()
    const tabs = (this.#tabs = new BroadcastChannel(this.#address))
    tabs.onmessage = () => void this.loaded.then(() => this.#catchUp())
    this.#cancels.push(() => [log, tabs].forEach((each) => each.close()))
    await this.#owners.tryToHold(this.#owners.own)
    const entries = await log.read()
    await new Promise<void>((resolve) => {
      this.#cancels.push(resolve)
      if (this.#isStopped) resolve()
      this.#link.receive(() => {
        resolve()
        if (!this.#isStopped) this.#start(log, entries)
      })
    })
    if (this.#isStopped) return
    const owners = [...this.#ledger.otherOwners()]
    const outlived = await Promise.all(owners.map((owner) => this.#owners.tryToHold(owner)))
    if (outlived.includes(true)) await this.#catchUp()
    this.#awaitOwners()
  }

  #start(log: Log, stored: readonly Entry[]): void {
    const { doc, onUnconfirmedChange, onSettled } = this.#link
    const entries = this.#usable(stored)
    if (!this.#isStopped) {
      this.#log = log
      this.#updates = missingFrom(entries, doc)
      const onUpdate = (update: Uint8Array, origin: unknown): void => {
        if (origin === this.#address) return
        this.#updates.push(update)
        this.#markDirty()
      }
      const onVisibility = (): void => {
        this.#link.flushThrottled()
        this.#flush()
        // A tab that closed as it wrote has told nobody.
        void this.#catchUp()
      }
      const page = typeof document === 'undefined' ? undefined : document
      doc.on('update', onUpdate)
      page?.addEventListener('visibilitychange', onVisibility)
      this.#cancels.push(
        onUnconfirmedChange.listen(() => this.#markDirty()),
        onSettled.listen((id, outcome) => this.#ledger.noteOutcome(id, outcome)),
        () => doc.off('update', onUpdate),
        () => page?.removeEventListener('visibilitychange', onVisibility),
      )
    }
    this.#absorb(entries)
  }

  /** Stops unless the scope and the log are of one document. */
  #checkEpoch(entries: readonly Entry[]): boolean {
    const stored = entries.map(({ epoch }) => epoch)
    const epochs = new Set([this.#epoch, readEpoch(this.#link.doc), ...stored])
    epochs.delete(null)
    if (epochs.size > 1) this.#fail('document-replaced')
    else this.#epoch = [...epochs][0] ?? null
    return epochs.size <= 1
  }

  /** The entries that may enter the scope. If that is not all of them, this stops. */
  #usable(entries: readonly Entry[]): readonly Entry[] {
    if (!this.#checkEpoch(entries)) return []
    return entries.filter((entry) => {
      try {
        verify(entry)
        return true
      } catch (cause) {
        this.#fail('storage-damaged', cause)
        return false
      }
    })
  }

  #absorb(entries: readonly Entry[]): void {
    if (engineOf(this.#scope).closed) return
    applyEntries(this.#link.doc, entries, this.#address)
    this.#ledger.absorb(entries)
    for (const entry of entries) this.#growth.add(entry)
    this.#markDirty()
  }

  #receive(entries: readonly Entry[], afterwards?: () => void): void {
    this.#link.receive(() => {
      if (this.#isStopped) return
      this.#absorb(this.#usable(entries))
      this.#awaitOwners()
      afterwards?.()
    })
  }

  /** Reads what other tabs have written. */
  async #catchUp(): Promise<void> {
    const log = this.#log
    try {
      if (log) this.#receive(await log.read())
    } catch (cause) {
      await this.#giveUp(log!, cause)
    }
  }

  #awaitOwners(): void {
    for (const owner of this.#ledger.otherOwners()) {
      this.#owners.inherit(owner, () => void this.#catchUp())
    }
  }

  // A microtask later, an accepted proposal's update and its end have both happened.
  #markDirty(): void {
    this.#isDirty = true
    if (this.#isFlushDue) return
    this.#isFlushDue = true
    queueMicrotask(() => {
      this.#isFlushDue = false
      if (this.#writes.size < MOST_WRITES) this.#flush()
    })
  }

  #flush(): void {
    const log = this.#log
    if (!log || !this.#isDirty || !this.#checkEpoch([])) return
    this.#isDirty = false
    const updates = this.#updates.splice(0)
    const { unconfirmed, ended } = this.#ledger.takeChanges()
    if (!this.#hasGap && updates.length + unconfirmed.length + ended.length > 0) {
      const update = updates.length > 0 ? mergeUpdates(updates) : NO_BYTES
      const entry = { isSnapshot: false, epoch: this.#epoch, update, unconfirmed, ended }
      const write = this.#append(log, entry).then(() => {
        this.#writes.delete(write)
        this.#flush()
        this.#review()
      })
      this.#writes.add(write)
    }
    this.#review()
  }

  async #append(log: Log, entry: Entry): Promise<void> {
    try {
      await log.append(entry)
    } catch (cause) {
      return this.#markGap(cause)
    }
    this.#growth.add(entry)
    if (this.#isStopped) return
    this.#tabs?.postMessage(null)
    if (this.#growth.isDue) await this.#compact()
  }

  #compact(): Promise<void> {
    return (this.#compaction ??= this.#writeSnapshot().finally(() => {
      this.#compaction = undefined
      this.#review()
    }))
  }

  async #writeSnapshot(): Promise<void> {
    const log = this.#log
    if (!log) return
    let closesGap = false
    let snapshot: Entry | null = null
    try {
      await log.replace((news) => {
        // A paused scope lacks what other tabs wrote, so it cannot stand for the log.
        let isCurrent = false
        this.#receive(news, () => (isCurrent = true))
        this.#flush()
        if (!isCurrent || this.#isStopped) return null
        closesGap = this.#hasGap
        this.#hasGap = false
        const update = Y.encodeStateAsUpdate(this.#link.doc)
        snapshot = { isSnapshot: true, epoch: this.#epoch, update, ...this.#ledger.summary() }
        this.#growth.add(snapshot)
        return snapshot
      })
    } catch (cause) {
      if (codeOf(cause, 'storage-failed') === 'storage-cleared') return this.#giveUp(log, cause)
      // The log itself is whole, unless it had a gap.
      if (closesGap) this.#markGap(cause)
    }
    if (this.#isStopped) return
    if (this.#hasGap) return this.#retryLater()
    if (snapshot) this.#tabs?.postMessage(null)
    this.#retryDelay = RETRY_DELAY.min
    this.#error = null
  }

  #markGap(cause: unknown): void {
    this.#hasGap = true
    if (this.#isStopped) return
    this.#retryLater()
    if (!this.#error) this.#report(codeOf(cause, 'storage-failed'), cause)
  }

  #retryLater(): void {
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined
      this.#retryDelay = Math.min(this.#retryDelay * 2, RETRY_DELAY.max)
      if (this.#hasGap) void this.#compact()
    }, this.#retryDelay)
  }

  async #giveUp(log: Log, cause: unknown): Promise<void> {
    const code = codeOf(cause, 'storage-unavailable')
    const swept = code === 'storage-cleared' ? log.clear(true).catch(() => {}) : undefined
    this.#fail(code, code === 'storage-cleared' ? undefined : cause)
    await swept
  }

  #fail(code: FaultCode, cause?: unknown): void {
    if (this.#isStopped) return
    this.#stop()
    this.#report(code, cause)
  }

  #report(code: FaultCode, cause: unknown): void {
    engineOf(this.#scope).report((this.#error = fault(code, this.#scope.name, cause)))
    this.#review()
  }

  #stop(): void {
    this.#isStopped = true
    this.#log = undefined
    this.#updates = []
    clearTimeout(this.#retry)
    this.#owners.close()
    this.#cancels.splice(0).forEach((cancel) => cancel())
  }

  #review(): void {
    if (this.status === this.#toldStatus) return
    this.#toldStatus = this.status
    this.onStatus.emit()
  }
}
