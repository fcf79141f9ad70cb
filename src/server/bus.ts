import type { Cancel } from '../signal.js'

export interface BusSubscriber {
  onMessage(message: Uint8Array): void
  /**
   * Call it each time the subscription takes effect: at first, and again after every outage. The
   * server then makes up for what it may have missed.
   */
  onSubscribed(): void
}

/**
 * Carries news between servers that share a store. It may drop, delay or repeat a message, and may
 * hand a server its own. The store is the truth, so no call waits for the carrier, and none throws
 * while it is down.
 *
 * A topic is any non-empty, well-formed string without NUL.
 */
export interface Bus {
  publish(topic: string, message: Uint8Array): void
  /** A topic can have several subscribers. None is called before `subscribe` has returned. */
  subscribe(topic: string, subscriber: BusSubscriber): Cancel
  /** Sends what it still can. Later calls do nothing. */
  close(): Promise<void>
}
