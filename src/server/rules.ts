import { describeValue, JetstreamError } from '../errors.js'
import type { ModelClass } from '../model/define.js'
import { isModelClass } from '../model/model-type.js'
import type { Model } from '../model/model.js'
import type { AuthorityOptions } from '../scope/authority.js'
import type { Constraint } from '../scope/constraints.js'
import type { Fragment } from '../scope/fragments.js'
import { runSynchronously } from '../scope/grouping.js'
import type { Scope } from '../scope/scope.js'

/** A named kind of change set, which the server may extend or refuse. */
export interface Procedure<Root extends Model = Model, User = unknown, Data = unknown> {
  /** Every fragment of the change set must match one of these. */
  readonly constraints?: readonly Constraint[]
  /**
   * The place for calls to other services. It can run again for the same proposal, after a
   * reconnection, so pass `proposalId` on as an idempotency key. Throw to refuse.
   */
  prepare?(call: {
    scopeName: string
    fragments: readonly Fragment[]
    user: User
    proposalId: string
  }): Data | Promise<Data>
  /**
   * Sees the scope with the change set applied, and may edit it further. Throw to refuse. It must
   * be synchronous and touch nothing else: it runs again if another server gets in first.
   */
  run?(call: { scope: Scope<Root>; fragments: readonly Fragment[]; user: User; data: Data }): void
}

/** What the server knows of the models, and what it lets through. */
export interface Rules<Root extends Model = Model, User = unknown> {
  /** Without it, any Yjs document is relayed and stored, but no change set can be confirmed. */
  readonly root?: ModelClass<Root> | ((scopeName: string) => ModelClass<Root> | undefined)
  /** Subclasses that no field names. */
  readonly models?: readonly ModelClass[]
  /** Sees the scope with a proposed change set applied. Any error that it returns refuses the set. */
  readonly check?: (call: {
    scope: Scope<Root>
    fragments: readonly Fragment[]
    user: User
    /** The client chooses it, so this is the place to insist on one. */
    procedure: string | null
  }) => readonly string[] | void
  readonly procedures?: Readonly<Record<string, Procedure<Root, User>>>
}

export type Schema = Omit<AuthorityOptions, 'doc'>

/** Null for a scope that the server only relays. */
export function schemaOf({ root, models }: Rules, name: string): Schema | null {
  const isFixed = root === undefined || isModelClass(root)
  const rootClass: unknown = isFixed ? root : (root as (scopeName: string) => unknown)(name)
  if (rootClass === undefined) return null
  if (isModelClass(rootClass)) return { name, root: rootClass as unknown as ModelClass, models }
  const message = `Expected the option root to give a model class, got ${describeValue(rootClass)}`
  throw new JetstreamError('invalid-argument', message)
}

export function noSchema(name: string): JetstreamError {
  const message = `The server has no root class for scope ${JSON.stringify(name)}, so it can neither confirm nor make changes`
  return new JetstreamError('no-schema', message)
}

/** Calls a hook inside a change set. An async one is refused before it can start to edit. */
export function callSynchronously<A, R>(hook: (argument: A) => R, argument: A): R {
  let result: R | undefined
  const isAsync = Object.prototype.toString.call(hook) === '[object AsyncFunction]'
  runSynchronously(isAsync ? (hook as () => R) : () => (result = hook(argument)))
  return result as R
}
