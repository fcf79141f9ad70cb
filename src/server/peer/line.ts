import { CLOSE_CODES, type CloseCause, LONGEST_REASON } from '../../sync/close-codes.js'
import { decodeMessage, type Message, PROTOCOL_VERSION } from '../../sync/messages.js'
import type { Connection } from '../../sync/transport.js'
import { damaged } from '../../sync/wire.js'
import type { Context } from '../context.js'
import { pastLimit } from '../limits.js'
import { refusal } from '../refusal.js'

// A request for state costs the server far more than its few bytes, so fewer are allowed.
const REQUESTS_PER_SECOND = 100

function shorten(reason: string): string {
  const { read } = new TextEncoder().encodeInto(reason, new Uint8Array(LONGEST_REASON))
  return reason.slice(0, read)
}

type LineContext = Pick<Context, 'limits' | 'metrics' | 'clock'>

/** A client's connection, with the limits on size, rate and slow reading. They throw refusals. */
export class Line {
  readonly #connection: Connection
  readonly #context: LineContext
  #largestSent = 0
  #secondStart = -Infinity
  #messages = 0
  #requests = 0
  #isOpen = true

  constructor(connection: Connection, context: LineContext) {
    this.#connection = connection
    this.#context = context
  }

  get isOpen(): boolean {
    return this.#isOpen
  }

  /** Counts a frame against the limits. */
  meter(bytes: number): void {
    const { limits, metrics, clock } = this.#context
    metrics.messages++
    metrics.receivedBytes += bytes
    if (bytes > limits.messageBytes) {
      throw refusal('limit-exceeded', pastLimit(limits, 'messageBytes', 'A message is too large'))
    }
    const now = clock.now()
    if (Math.abs(now - this.#secondStart) >= 1000) {
      this.#secondStart = now
      this.#messages = this.#requests = 0
    }
    if (++this.#messages > limits.messagesPerSecond) {
      throw refusal('overloaded', pastLimit(limits, 'messagesPerSecond', 'Too many messages'))
    }
  }

  read(frame: Uint8Array): Message {
    this.meter(frame.length)
    const message = decodeMessage(frame)
    if (message.kind === 'unknown') throw damaged(`${message.type} is not a type of message`)
    if (message.kind === 'other-version') {
      const problem = `The client speaks version ${message.version} of the protocol`
      throw refusal('unsupported-protocol', `${problem}, and the server ${PROTOCOL_VERSION}`)
    }
    const isRequest = message.kind === 'step1' || message.kind === 'query-presence'
    if (isRequest && ++this.#requests > REQUESTS_PER_SECOND) {
      throw refusal('overloaded', `More than ${REQUESTS_PER_SECOND} requests for state in a second`)
    }
    return message
  }

  send(frame: Uint8Array): void {
    if (!this.#isOpen) return
    const { limits, metrics } = this.#context
    if ((this.#connection.bufferedBytes ?? 0) > limits.bufferedBytes + this.#largestSent) {
      throw refusal('overloaded', pastLimit(limits, 'bufferedBytes', 'The client reads too slowly'))
    }
    this.#largestSent = Math.max(this.#largestSent, frame.length)
    metrics.sentBytes += frame.length
    this.#connection.send(frame)
  }

  close(cause: CloseCause, reason: string): void {
    if (!this.#isOpen) return
    this.#isOpen = false
    this.#connection.close(CLOSE_CODES[cause], shorten(reason))
  }

  markClosed(): void {
    this.#isOpen = false
  }
}
