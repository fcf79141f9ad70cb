import { JetstreamError } from '../errors.js'
import type { List, ModelMap } from '../schema/containers.js'
import type { Fields, Init, Read } from '../schema/field-types.js'
import { uuidOf } from '../schema/ids.js'
import type { Json } from '../schema/json.js'
import type { Cancel, ObserveOptions } from '../signal.js'
import { checkValues, fieldNamed, initialize, newNode } from './construction.js'
import { assign, removeFrom } from './editing.js'
import { contentOf } from './edits.js'
import { indexLinks, parentSlots, settle } from './graph.js'
import { isReviving, nodeOf, NodeHolder, revivingNode, verifyInstance } from './instances.js'
import { current } from './journal.js'
import { typeOf } from './model-type.js'
import { observe, observeCollection, observeKeys, observeTree } from './observing.js'
import { acceptContent, heldToWire } from './values.js'
import { write } from './write.js'

/** The scope layer adds `scope` here, so that models can name a type that lies above them. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface UpperTypes {}
type Scope = UpperTypes extends { scope: infer S } ? S : never

export type Key<M> = keyof M & string

/** Lets a method find its class's fields from `this`. */
export interface HasFields<F> {
  readonly '~fields': F
}

export interface SetOptions {
  /** Calls neither `onError` nor error observers. The change is still validated and synced. */
  silent?: boolean
  /** Takes the errors of an invalid change, instead of the error observers. */
  onError?: (errors: string[]) => void
}

export type CollectionKey<F> = {
  [K in Key<F>]: Read<F[K]> extends readonly unknown[] | { readonly size: number } ? K : never
}[Key<F>]

/** Takes an item with its index in a list, or a value with its key in a map. */
export type CollectionObserver<C> =
  C extends List<infer T>
    ? (item: T, index: number) => void
    : C extends ModelMap<infer T>
      ? (value: T, key: string) => void
      : never

const INVALID_CHANGE = ['invalid-value', 'unknown-field', 'validation-failed', 'ownership-cycle']

/** What every model has. Make a model class with `model()`. */
export class Model extends NodeHolder {
  constructor(init: object = {}) {
    const revived = revivingNode(new.target)
    const type = revived?.type ?? typeOf(new.target)
    const values = checkValues(type, init)
    const node = revived ?? newNode(type, values.uuid)
    super(node)
    if (!revived) initialize(node, values)
  }

  get uuid(): string {
    return uuidOf(nodeOf(this).id)
  }

  /** The scope from whose root this object can be reached. */
  get scope(): Scope | null {
    settle()
    return (nodeOf(this).attachedTo?.scope as Scope | undefined) ?? null
  }

  /** Override it to return what is wrong with `next`: this object, with the whole change applied. */
  validate(next: object): string[]
  validate(): string[] {
    return []
  }

  /** Sets all of the values or none, and returns whether it did. */
  set<F extends Fields>(
    this: HasFields<F>,
    values: NoInfer<Init<F>>,
    options?: SetOptions,
  ): boolean {
    const node = nodeOf(this)
    verifyInstance(node)
    try {
      write(() => {
        const { edits } = current.journal!
        const start = edits.length
        for (const [key, value] of Object.entries(checkValues(node.type, values))) {
          const field = fieldNamed(node.type, key)
          if (value === undefined || (isReviving(node) && !field.local)) continue
          assign(node, field, acceptContent(node.className, field, value))
        }
        if (options?.silent) for (const edit of edits.slice(start)) edit.silent = true
      })
      return true
    } catch (error) {
      if (!(error instanceof JetstreamError && INVALID_CHANGE.includes(error.code))) throw error
      if (options?.silent) return false
      if (options?.onError) options.onError([...error.errors])
      else node.observers?.error?.emit([...error.errors])
      return false
    }
  }

  /** The synced fields, as a fragment has them. */
  toJSON(): Record<string, Json> {
    const node = nodeOf(this)
    verifyInstance(node)
    const { synced } = node.type.definition
    return Object.fromEntries(
      synced.map((field) => [field.key, heldToWire(field, contentOf(node, field))]),
    )
  }

  /** Removes this object from all of its parents. */
  detach(): void {
    const node = nodeOf(this)
    if (node.attachedTo) indexLinks(node.attachedTo)
    write(() => [...parentSlots(node)].forEach((slot) => removeFrom(slot, node)))
  }

  /** Calls back once, in a microtask, however many changes there were. */
  observeChange(callback: () => void, options?: ObserveOptions): Cancel
  observeChange(
    keys: Key<this> | readonly Key<this>[],
    callback: () => void,
    options?: ObserveOptions,
  ): Cancel
  observeChange(...args: unknown[]): Cancel {
    return observeKeys(nodeOf(this), true, args)
  }

  /** Calls back for each changed key, as soon as the whole change has been applied. */
  observeChangeImmediately(callback: () => void, options?: ObserveOptions): Cancel
  observeChangeImmediately(
    keys: Key<this> | readonly Key<this>[],
    callback: () => void,
    options?: ObserveOptions,
  ): Cancel
  observeChangeImmediately(...args: unknown[]): Cancel {
    return observeKeys(nodeOf(this), false, args)
  }

  /** Calls back for each item that joins a list or a map. A reorder adds nothing. */
  observeCollectionAdd<F, K extends CollectionKey<F>>(
    this: HasFields<F>,
    key: K,
    callback: CollectionObserver<Read<F[K]>>,
    options?: ObserveOptions,
  ): Cancel {
    return observeCollection(nodeOf(this), 'collectionAdd', key, callback, options)
  }

  /** Calls back for each item that leaves a list or a map, with the place that it had. */
  observeCollectionRemove<F, K extends CollectionKey<F>>(
    this: HasFields<F>,
    key: K,
    callback: CollectionObserver<Read<F[K]>>,
    options?: ObserveOptions,
  ): Cancel {
    return observeCollection(nodeOf(this), 'collectionRemove', key, callback, options)
  }

  /** Calls back once, in a microtask, when this object or anything below it has changed. */
  observeTreeChange(callback: () => void, options?: ObserveOptions): Cancel {
    return observeTree(nodeOf(this), callback, options)
  }

  observeAttach(callback: (scope: Scope) => void, options?: ObserveOptions): Cancel {
    return observe(nodeOf(this), 'attach', callback as never, options)
  }

  observeDetach(callback: (scope: Scope) => void, options?: ObserveOptions): Cancel {
    return observe(nodeOf(this), 'detach', callback as never, options)
  }

  observeAddedToParent(
    callback: (parent: Model, key: string) => void,
    options?: ObserveOptions,
  ): Cancel {
    return observe(nodeOf(this), 'addedToParent', callback as never, options)
  }

  observeRemovedFromParent(
    callback: (parent: Model, key: string) => void,
    options?: ObserveOptions,
  ): Cancel {
    return observe(nodeOf(this), 'removedFromParent', callback as never, options)
  }

  /** Calls back when `set` is refused, and when a merge leaves this object invalid. */
  observeError(callback: (errors: string[]) => void, options?: ObserveOptions): Cancel {
    return observe(nodeOf(this), 'error', callback, options)
  }

  /** Cancels the observers of this object that were given this owner. */
  removeObservers(owner: object): void {
    for (const emitter of Object.values(nodeOf(this).observers ?? {})) emitter?.removeOwner(owner)
  }
}
