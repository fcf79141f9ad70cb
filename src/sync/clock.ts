import type { Cancel } from '../signal.js'

/** Time and chance, which a test can replace to make a run repeatable. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number
  after(milliseconds: number, task: () => void): Cancel
  /** From 0 up to 1. */
  random(): number
}

// A longer delay would fire at once.
const LONGEST_TIMEOUT = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  after(milliseconds, task) {
    const timer = setTimeout(task, Math.min(milliseconds, LONGEST_TIMEOUT))
    return () => clearTimeout(timer)
  },
  random: () => Math.random(),
}

/** A timer that is either set for one moment, or not set. */
export class Alarm {
  readonly #clock: Clock
  #cancel: Cancel | undefined

  constructor(clock: Clock) {
    this.#clock = clock
  }

  get isSet(): boolean {
    return this.#cancel !== undefined
  }

  set(milliseconds: number, task: () => void): void {
    this.clear()
    this.#cancel = this.#clock.after(milliseconds, () => {
      this.#cancel = undefined
      task()
    })
  }

  repeat(milliseconds: number, task: () => void): void {
    this.set(milliseconds, () => {
      this.repeat(milliseconds, task)
      task()
    })
  }

  clear(): void {
    this.#cancel?.()
    this.#cancel = undefined
  }
}

/** In milliseconds. */
export interface Backoff {
  readonly min: number
  readonly max: number
}

/** Doubles with each failure. Up to half is taken off at random, so that a crowd spreads out. */
export function backoffDelay({ min, max }: Backoff, failures: number, clock: Clock): number {
  return Math.min(max, min * 2 ** failures) * (1 - clock.random() / 2)
}
