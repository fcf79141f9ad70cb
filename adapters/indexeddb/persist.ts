import { describeValue, JetstreamError } from '../../src/errors.js'
import type { Scope } from '../../src/scope/scope.js'
import type { Signal } from '../../src/signal.js'
import { LocalCopy, type PersistenceStatus } from './local-copy.js'

export interface PersistOptions {
  /** The IndexedDB database, which holds any number of scopes. Give each user their own. */
  readonly database?: string
}

export interface Persistence {
  /** Resolves when the local copy is in the scope, or has turned out unusable. Never rejects. */
  readonly loaded: Promise<void>
  /** The same object until something in it changes. */
  readonly status: PersistenceStatus
  readonly onStatus: Signal<[]>
  /** Resolves when every edit so far is in IndexedDB, and rejects if one could not be stored. */
  saved(): Promise<void>
  /** Stops, in every tab, and deletes the local copy. The scope keeps its content. */
  clear(): Promise<void>
  /** Stores what it can. It stops once every caller of `persist` for this copy has closed. */
  close(): Promise<void>
}

// Callers share a copy, since two would each take the scope's waiting edits for their own.
const copies = new WeakMap<Scope, Map<string, LocalCopy>>()

function holdCopy(scope: Scope, database: string): LocalCopy {
  const byDatabase = copies.get(scope) ?? new Map<string, LocalCopy>()
  const known = byDatabase.get(database)
  if (known?.hold()) return known
  const copy = new LocalCopy(scope, database)
  copy.hold()
  copies.set(scope, byDatabase.set(database, copy))
  return copy
}

/** Keeps a scope in IndexedDB, and in step with the other tabs that keep it there. */
export function persist(
  scope: Scope,
  { database = 'y-jetstream' }: PersistOptions = {},
): Persistence {
  if (typeof database !== 'string' || database === '') {
    const message = `persist: expected the name of a database, got ${describeValue(database)}`
    throw new JetstreamError('invalid-argument', message)
  }
  const copy = holdCopy(scope, database)
  let closing: Promise<void> | undefined
  return {
    loaded: copy.loaded,
    get status() {
      return copy.status
    },
    onStatus: copy.onStatus,
    saved: () => copy.saved(),
    clear: () => copy.clear(),
    close: () => (closing ??= copy.release()),
  }
}
