import { v4 as randomUuid } from 'uuid'
import type { Ending, Unconfirmed } from './ledger.js'

// docs/browser.md specifies this layout.
const VERSION = 1
const SCOPES = 'scopes'
const RECORDS = 'records'
const BY_LOG = 'log'

/** One step of a scope's history. Being one record is what makes it all or nothing. */
export interface Entry {
  /** Whether it stands for all the entries before it. */
  readonly isSnapshot: boolean
  readonly epoch: string | null
  /** A Yjs update, or no bytes. */
  readonly update: Uint8Array
  readonly unconfirmed: readonly Unconfirmed[]
  readonly ended: readonly Ending[]
}

type Stored = Entry & { readonly log: string; readonly position: number }

export class LogCleared extends Error {}

function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error ?? new Error('The request failed'))
  })
}

function endOf(transaction: IDBTransaction): Promise<void> {
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve()
    transaction.onabort = () => reject(transaction.error ?? new Error('The write was aborted'))
  })
}

/** A scope's entries in IndexedDB, which every tab appends to and reads. */
export class Log {
  readonly #database: IDBDatabase
  readonly #name: string
  /** New each time the scope is cleared, so that a tab which writes late revives nothing. */
  #id = ''
  /** The positions that this tab has read or written. */
  #seen = new Set<IDBValidKey>()

  private constructor(database: IDBDatabase, name: string) {
    this.#database = database
    this.#name = name
  }

  /** `onLost` is called if the database is deleted, upgraded, or closed by the browser. */
  static async open(databaseName: string, scopeName: string, onLost: () => void): Promise<Log> {
    const request = indexedDB.open(databaseName, VERSION)
    request.onupgradeneeded = () => {
      request.result.createObjectStore(SCOPES)
      request.result
        .createObjectStore(RECORDS, { keyPath: 'position', autoIncrement: true })
        .createIndex(BY_LOG, 'log')
    }
    const database = await resultOf(request)
    const log = new Log(database, scopeName)
    database.onversionchange = database.onclose = () => {
      log.close()
      onLost()
    }
    return log
  }

  /**
   * Sends the write on its way with no round trip through the page, so it is stored even if the tab
   * closes straight afterwards.
   */
  async append(entry: Entry): Promise<void> {
    const transaction = this.#database.transaction(RECORDS, 'readwrite')
    const request = transaction.objectStore(RECORDS).add({ ...entry, log: this.#id })
    request.onsuccess = () => this.#seen.add(request.result)
    transaction.commit()
    // The position of a failed write is given out again.
    await endOf(transaction).catch((error: unknown) => {
      if (request.readyState === 'done') this.#seen.delete(request.result)
      throw error
    })
  }

  /** The entries that this tab has not met. Rejects with `LogCleared` if the log is gone. */
  async read(): Promise<Entry[]> {
    let entries: Entry[] = []
    await this.#transact(this.#id === '' ? 'readwrite' : 'readonly', async (transaction) => {
      entries = (await this.#readNew(transaction)).entries
    })
    return entries
  }

  /** Replaces the log by what `summarise` gives for the new entries, unless that is null. */
  async replace(summarise: (news: Entry[]) => Entry | null): Promise<void> {
    let position: IDBValidKey | undefined
    await this.#transact('readwrite', async (transaction) => {
      const { entries, positions } = await this.#readNew(transaction)
      const snapshot = summarise(entries)
      if (!snapshot) return
      const records = transaction.objectStore(RECORDS)
      for (const old of positions) records.delete(old)
      position = await resultOf(records.add({ ...snapshot, log: this.#id }))
    })
    if (position !== undefined) this.#seen.add(position)
  }

  /** Deletes the log that the scope has now, or with `ownOnly` what this tab left in an old one. */
  async clear(ownOnly = false): Promise<void> {
    await this.#transact('readwrite', async (transaction) => {
      const [scopes, records] = [SCOPES, RECORDS].map((name) => transaction.objectStore(name))
      const id: unknown = ownOnly ? this.#id : await resultOf(scopes.get(this.#name))
      if (!ownOnly) scopes.delete(this.#name)
      if (typeof id !== 'string') return
      const positions = await resultOf(records.index(BY_LOG).getAllKeys(id))
      for (const position of positions) records.delete(position)
    })
  }

  close(): void {
    this.#database.close()
  }

  async #transact(
    mode: IDBTransactionMode,
    work: (transaction: IDBTransaction) => Promise<void>,
  ): Promise<void> {
    const transaction = this.#database.transaction([SCOPES, RECORDS], mode)
    const ended = endOf(transaction)
    const worked = work(transaction).catch((error: unknown) => {
      if (!transaction.error) transaction.abort()
      throw transaction.error ?? error
    })
    const failure = (await Promise.allSettled([worked, ended])).find(
      (result) => result.status === 'rejected',
    )
    if (failure) throw failure.reason
  }

  async #readNew(
    transaction: IDBTransaction,
  ): Promise<{ entries: Entry[]; positions: IDBValidKey[] }> {
    const [scopes, records] = [SCOPES, RECORDS].map((name) => transaction.objectStore(name))
    const id = (await resultOf(scopes.get(this.#name))) as string | undefined
    if (this.#id === '') {
      this.#id = id ?? randomUuid()
      if (id === undefined) scopes.add(this.#id, this.#name)
    } else if (id !== this.#id) {
      throw new LogCleared()
    }
    const positions = await resultOf(records.index(BY_LOG).getAllKeys(this.#id))
    const unseen = positions.filter((position) => !this.#seen.has(position))
    const entries = await Promise.all(
      unseen.map((position) => resultOf(records.get(position) as IDBRequest<Stored>)),
    )
    this.#seen = new Set(positions)
    return { entries, positions }
  }
}
