import { useMemo, useRef, useSyncExternalStore } from 'react'
import { JetstreamError } from '../../src/errors.js'
import type { ModelClass } from '../../src/model/define.js'
import type { Model } from '../../src/model/model.js'
import { Scope, type ScopeOptions } from '../../src/scope/scope.js'
import type { Cancel } from '../../src/signal.js'
import type { ScopeStatus } from '../../src/sync/channel.js'
import type { Session } from '../../src/sync/session.js'

export interface UseScopeOptions<Root extends Model> extends Omit<ScopeOptions<Root>, 'root'> {
  root: ModelClass<Root>
}

const UNFETCHED: ScopeStatus = {
  connection: 'connecting',
  unsaved: false,
  access: null,
  error: null,
}

/** A scope that the mounted components share. Making one opens nothing, so a render may. */
class Lease {
  #holders = 0
  #refusal: ScopeStatus | undefined

  constructor(
    readonly session: Session,
    readonly scope: Scope,
    readonly root: ModelClass,
  ) {}

  readonly status = (): ScopeStatus =>
    this.session.statusOf(this.scope) ?? this.#refusal ?? UNFETCHED

  readonly subscribe = (notify: () => void): Cancel => {
    const { session, scope } = this
    const cancel = session.onStatus.listen((changed) => changed === scope && notify())
    this.#holders++
    if (!session.statusOf(scope)) {
      session.fetch(scope).catch((error: JetstreamError) => {
        // A closed session or a bad name has no status of its own.
        if (error.code === 'scope-released') return
        this.#refusal ??= { ...UNFETCHED, connection: 'failed', error }
        notify()
      })
    }
    return () => {
      cancel()
      if (--this.#holders === 0) void this.#releaseWhenSaved()
    }
  }

  /** Waiting also lets StrictMode mount again without a second socket. */
  async #releaseWhenSaved(): Promise<void> {
    const { session, scope } = this
    try {
      do await session.saved(scope)
      while (this.#holders === 0 && session.statusOf(scope)?.unsaved)
    } catch {
      // This server will never store the edits, so there is nothing to wait for.
    }
    if (this.#holders === 0) await session.release(scope)
  }
}

// Held weakly, since a render that is thrown away, or made on a server, never unmounts.
const leases = new WeakMap<Session, Map<string, WeakRef<Lease>>>()
const collected = new FinalizationRegistry<() => void>((forget) => forget())

function leaseOf(session: Session, options: UseScopeOptions<Model>): Lease {
  const { name, root } = options
  const byName = leases.get(session) ?? new Map<string, WeakRef<Lease>>()
  const known = byName.get(name)?.deref()
  if (known?.root === root) return known
  if (typeof root !== 'function') {
    throw new JetstreamError('invalid-argument', 'useScope: root must be a model class')
  }
  const lease = new Lease(session, new Scope(options), root)
  leases.set(session, byName.set(name, new WeakRef(lease)))
  collected.register(lease, forgetter(byName, name))
  return lease
}

// Apart from `leaseOf`, so that it closes over no lease.
function forgetter(byName: Map<string, WeakRef<Lease>>, name: string): () => void {
  return () => byName.get(name)?.deref() ?? byName.delete(name)
}

/**
 * Returns the session's scope of this name, which is usable at once. It is fetched while any
 * component uses it, and after that until its edits are saved.
 */
export function useScope<Root extends Model>(
  session: Session,
  options: UseScopeOptions<Root>,
): { readonly scope: Scope<Root>; readonly status: ScopeStatus } {
  const lease = useMemo(() => leaseOf(session, options), [session, options.name, options.root])
  // Each edit changes the status twice, which must not render a component that ignores it.
  const readsStatus = useRef(false)
  const status = useSyncExternalStore(
    lease.subscribe,
    () => (readsStatus.current ? lease.status() : null),
    () => UNFETCHED,
  )
  return {
    scope: lease.scope as Scope<Root>,
    get status() {
      readsStatus.current = true
      return status ?? lease.status()
    },
  }
}
