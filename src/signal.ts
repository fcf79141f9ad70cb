import { describeValue, JetstreamError } from './errors.js'

/** Ends an observation. Calling it again does nothing. */
export type Cancel = () => void

export interface ObserveOptions {
  /** Held weakly. The observation ends when it is collected, even if the callback refers to it. */
  owner?: object
  signal?: AbortSignal
}

/** A stream of events. */
export interface Signal<Args extends unknown[]> {
  listen(callback: (...args: Args) => void, options?: ObserveOptions): Cancel
}

type Callback<Args extends unknown[]> = (...args: Args) => unknown

interface Listener<Args extends unknown[]> {
  callback: Callback<Args> | WeakRef<Callback<Args>> | null
  readonly owner: WeakRef<object> | undefined
  readonly cancel: Cancel
}

// A callback usually closes over its owner. So the owner holds the callback, and an emitter holds
// neither.
const ownedCallbacks = new WeakMap<object, Map<object, unknown>>()
const collectedOwners = new FinalizationRegistry<WeakRef<{ cancel: Cancel }>>((listener) =>
  listener.deref()?.cancel(),
)

const NO_LISTENERS: never[] = []

export interface EmitterHooks {
  /** Takes what a listener threw or rejected with. The default is `console.error`. */
  onError?(error: unknown): void
  /** Called before each listener is added. */
  onListen?(): void
  /** Called when the last listener has gone. */
  onIdle?(): void
}

export function checkCallback(callback: unknown): void {
  if (typeof callback === 'function') return
  const message = `Expected a function to call back, got ${describeValue(callback)}`
  throw new JetstreamError('invalid-argument', message)
}

/** The sending side of a signal. A listener that throws stops neither the others nor the sender. */
export class Emitter<Args extends unknown[]> implements Signal<Args> {
  // Replaced once half are cancelled, so that an emit in progress keeps its place.
  #listeners: Listener<Args>[] = NO_LISTENERS
  #cancelled = 0
  readonly #hooks: EmitterHooks | undefined

  constructor(hooks?: EmitterHooks) {
    this.#hooks = hooks
  }

  get hasListeners(): boolean {
    return this.#listeners.length > 0
  }

  listen(callback: Callback<Args>, options?: ObserveOptions): Cancel {
    checkCallback(callback)
    if (options?.signal?.aborted) return () => {}
    const owner = options?.owner
    if (owner && Object(owner) !== owner) {
      const message = `Expected an object as the owner, got ${describeValue(owner)}`
      throw new JetstreamError('invalid-argument', message)
    }
    this.#hooks?.onListen?.()
    if (!owner) return this.#add(callback, undefined, options?.signal).cancel

    const listener = this.#add(new WeakRef(callback), new WeakRef(owner), options.signal)
    const owned = ownedCallbacks.get(owner) ?? new Map<object, unknown>()
    ownedCallbacks.set(owner, owned.set(listener, callback))
    collectedOwners.register(owner, new WeakRef(listener), listener)
    return listener.cancel
  }

  emit(...args: Args): void {
    const listeners = this.#listeners
    for (let index = 0, count = listeners.length; index < count; index++) {
      const held = listeners[index].callback
      const callback = held instanceof WeakRef ? held.deref() : held
      try {
        const result = callback?.(...args)
        if (result instanceof Promise) result.catch((error) => this.#report(error))
      } catch (error) {
        this.#report(error)
      }
    }
  }

  removeOwner(owner: object): void {
    for (const listener of this.#listeners) {
      if (listener.owner?.deref() === owner) listener.cancel()
    }
  }

  // Apart from `listen`, so that `cancel` closes over no strong reference to the owner.
  #add(
    callback: Listener<Args>['callback'],
    owner: WeakRef<object> | undefined,
    signal: AbortSignal | undefined,
  ): Listener<Args> {
    const cancel = (): void => {
      if (listener.callback === null) return
      listener.callback = null
      if (++this.#cancelled * 2 >= this.#listeners.length) {
        this.#listeners = this.#listeners.filter((other) => other.callback !== null)
        this.#cancelled = 0
      }
      signal?.removeEventListener('abort', cancel)
      if (owner) collectedOwners.unregister(listener)
      const liveOwner = owner?.deref()
      if (liveOwner) ownedCallbacks.get(liveOwner)?.delete(listener)
      if (!this.hasListeners) this.#hooks?.onIdle?.()
    }
    const listener: Listener<Args> = { callback, owner, cancel }
    signal?.addEventListener('abort', cancel)
    // A push onto an empty array reserves room for many, and most emitters only ever have one.
    if (this.hasListeners) this.#listeners.push(listener)
    else this.#listeners = [listener]
    return listener
  }

  #report(error: unknown): void {
    if (this.#hooks?.onError) this.#hooks.onError(error)
    else console.error(error)
  }
}
