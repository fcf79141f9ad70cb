import type { ProtocolHost } from '../../src/server/protocol.js'
import type { Counted } from './messages.js'
import type { Wire } from './wire.js'

// The clients gather edits for 10 ms, so one made just before a message arrived leaves after it.
const GATHERING_TIME = 50

/** Numbers a session's messages, and keeps each until the client has acknowledged it. */
export class Outbox {
  readonly #host: ProtocolHost
  readonly #onOverflow: () => void
  /** The messages after `#acknowledged`, as JSON. */
  readonly #kept: string[] = []
  /** When the client's socket was known to have read up to each index. */
  readonly #deliveries: { index: number; time: number }[] = []
  #acknowledged = 0
  #settled = 0
  #keptBytes = 0
  #largest = 0
  #wire: Wire | undefined
  #isProbing = false

  constructor(host: ProtocolHost, onOverflow: () => void) {
    this.#host = host
    this.#onOverflow = onOverflow
  }

  /** The index that the next message will have. */
  get next(): number {
    return this.#acknowledged + this.#kept.length + 1
  }

  /** The last message that every edit which arrives from now on has taken into account. */
  get settled(): number {
    const deliveries = this.#deliveries
    while (deliveries.length > 0 && deliveries[0].time + GATHERING_TIME <= this.#host.clock.now()) {
      this.#settled = Math.max(this.#settled, deliveries.shift()!.index)
    }
    return this.#settled
  }

  send({ type, ...fields }: Counted): void {
    const message = JSON.stringify({ type, index: this.next, ...fields })
    const bytes = Buffer.byteLength(message)
    this.#kept.push(message)
    this.#keptBytes += bytes
    this.#largest = Math.max(this.#largest, bytes)
    if (this.#keptBytes > this.#host.limits.bufferedBytes + this.#largest) return this.#onOverflow()
    this.#wire?.send([message])
    this.#probe()
  }

  /** False if the client names a message that it was never sent. */
  acknowledge(index: number): boolean {
    if (index >= this.next) return false
    for (const message of this.#kept.splice(0, index - this.#acknowledged)) {
      this.#keptBytes -= Buffer.byteLength(message)
    }
    this.#acknowledged = Math.max(this.#acknowledged, index)
    this.#noteDelivery(index)
    return true
  }

  /** Whether every message after this one can still be sent again. */
  canResumeFrom(index: number): boolean {
    return index >= this.#acknowledged
  }

  /** Sends on this wire from now on, beginning with `first` and all that is unacknowledged. */
  resume(wire: Wire, first: string): void {
    this.#wire = wire
    this.#isProbing = false
    wire.send([first, ...this.#kept])
    if (this.#kept.length > 0) this.#probe()
  }

  /** Only keeps messages from now on. */
  suspend(): void {
    this.#wire = undefined
  }

  onDelivered(index: number): void {
    if (!this.#isProbing || !(index < this.next)) return
    this.#isProbing = false
    this.#noteDelivery(index)
    if (index < this.next - 1) this.#probe()
  }

  #noteDelivery(index: number): void {
    if (index > (this.#deliveries.at(-1)?.index ?? this.settled)) {
      this.#deliveries.push({ index, time: this.#host.clock.now() })
    }
  }

  // A sync does not say which messages its sender had seen, but a WebSocket pong does.
  #probe(): void {
    if (!this.#wire || this.#isProbing) return
    this.#isProbing = true
    this.#wire.probe(this.next - 1)
  }
}
