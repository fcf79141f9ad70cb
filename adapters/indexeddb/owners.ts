import { v4 as randomUuid } from 'uuid'

const lockOf = (owner: string): string => `y-jetstream owner ${owner}`

/**
 * Which tabs this one speaks for: itself, and those that it has outlived. Each holds a Web Lock
 * while it lives, so exactly one other tab gets that lock afterwards.
 */
export class Owners {
  readonly own = randomUuid()
  readonly #held = new Set([this.own])
  readonly #awaited = new Set<string>()
  readonly #closing = new AbortController()
  readonly #closed = new Promise((resolve) => (this.#closing.signal.onabort = resolve))

  holds(owner: string): boolean {
    return this.#held.has(owner)
  }

  /** Resolves with whether the lock was free. Where there are no locks, each counts as free. */
  tryToHold(owner: string): Promise<boolean> {
    return this.#request(owner, { ifAvailable: true }).catch(() => {
      this.#held.add(owner)
      return true
    })
  }

  /** Calls back if this tab outlives that one. */
  inherit(owner: string, onInherited: () => void): void {
    if (this.#awaited.has(owner)) return
    this.#awaited.add(owner)
    this.#request(owner, { signal: this.#closing.signal }).then(onInherited, () => {})
  }

  close(): void {
    this.#closing.abort()
  }

  #request(owner: string, options: LockOptions): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const whileHeld = (lock: Lock | null): unknown => {
        if (lock) this.#held.add(owner)
        resolve(lock !== null)
        return lock && this.#closed
      }
      navigator.locks.request(lockOf(owner), options, whileHeld).catch(reject)
    })
  }
}
