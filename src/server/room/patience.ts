import { messageOf } from '../../errors.js'
import { backoffDelay } from '../../sync/clock.js'
import type { Context } from '../context.js'

const STORE_BACKOFF = { min: 50, max: 2000 }

/** Retries a room's store calls until they work or the room ends. */
export class Patience {
  readonly #name: string
  readonly #context: Context
  readonly #sleepers = new Set<() => void>()
  #ending: Error | undefined

  constructor(name: string, context: Context) {
    this.#name = name
    this.#context = context
  }

  /** Rejects once the room has ended, even if the call worked, and never before. */
  async retry<T>(call: () => Promise<T>): Promise<T> {
    const { metrics } = this.#context
    let failures = 0
    try {
      while (!this.#ending) {
        try {
          const result = await call()
          if (!this.#ending) return result
        } catch (error) {
          if (this.#ending) break
          // It counts until it has worked, since a try that times out is longer than the pause.
          if (failures === 0) metrics.failingStoreCalls++
          await this.#backOff(error, failures++)
        }
      }
      throw this.#ending
    } finally {
      if (failures > 0) metrics.failingStoreCalls--
    }
  }

  end(reason: Error): void {
    this.#ending = reason
    this.#sleepers.forEach((wake) => wake())
  }

  #backOff(error: unknown, earlierFailures: number): Promise<void> {
    const { clock, logger, metrics } = this.#context
    metrics.storeErrors++
    const details = { scopeName: this.#name, error: messageOf(error), tries: earlierFailures + 1 }
    logger.warn(details, 'The store failed, and will be tried again')
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel()
        this.#sleepers.delete(wake)
        resolve()
      }
      const cancel = clock.after(backoffDelay(STORE_BACKOFF, earlierFailures, clock), wake)
      this.#sleepers.add(wake)
    })
  }
}
