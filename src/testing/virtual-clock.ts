import type { Cancel } from '../signal.js'
import type { Clock } from '../sync/clock.js'

interface Timer {
  readonly due: number
  readonly task: () => void
}

/** Time that passes only when told to, and chance that follows from a seed. */
export class VirtualClock implements Clock {
  #now = Date.UTC(2030, 0, 1)
  #state: number
  // In the order that they were set, which settles ties.
  readonly #timers = new Set<Timer>()

  constructor(seed: number) {
    this.#state = seed | 0
  }

  get pendingTimers(): number {
    return this.#timers.size
  }

  now(): number {
    return this.#now
  }

  after(milliseconds: number, task: () => void): Cancel {
    const timer = { due: this.#now + Math.max(0, milliseconds), task }
    this.#timers.add(timer)
    return () => void this.#timers.delete(timer)
  }

  random(): number {
    return ((this.#next() >>> 6) * 2 ** 26 + (this.#next() >>> 6)) / 2 ** 52
  }

  /** Runs the next timer that is due by `limit`. If there is none, moves to `limit` instead. */
  runNext(limit: number): boolean {
    let next: Timer | undefined
    for (const timer of this.#timers) {
      if (timer.due <= limit && (!next || timer.due < next.due)) next = timer
    }
    this.#now = Math.max(this.#now, next?.due ?? limit)
    if (!next) return false
    this.#timers.delete(next)
    next.task()
    return true
  }

  // A Weyl sequence through MurmurHash3's finaliser.
  #next(): number {
    let bits = (this.#state = (this.#state + 0x9e3779b9) | 0)
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b)
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
    return bits ^ (bits >>> 16)
  }
}
