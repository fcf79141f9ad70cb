import type { WebSocket } from 'ws'
import { Line } from '../../src/server/peer/line.js'
import type { ProtocolHost } from '../../src/server/protocol.js'
import { LONGEST_REASON } from '../../src/sync/close-codes.js'
import { damaged } from '../../src/sync/wire.js'
import { readFrame, type Request, type WireError } from './messages.js'

/** On either code the Swift client starts a new session. After any other it resumes. */
export const DENIED = 4096
export const EXPIRED = 4097

/** What one end of a socket does with it. Whatever these throw goes to `onFault`. */
export interface WireListener {
  onRequest(request: Request, bytes: number): void
  /** The client's socket has read every message up to this index. */
  onDelivered?(index: number): void
  onFault(error: unknown): void
  onClose?(): void
}

function reasonOf({ message, type }: WireError): string {
  const characters = [...message.slice(0, LONGEST_REASON)]
  for (; ; characters.pop()) {
    const reason = JSON.stringify({ message: characters.join(''), type })
    if (Buffer.byteLength(reason) <= LONGEST_REASON) return reason
  }
}

/** One socket that speaks Jetstream's frames, within the server's limits. */
export class Wire {
  /** Undefined once the socket is closing. */
  listener: WireListener | undefined
  readonly #socket: WebSocket
  readonly #line: Line

  constructor(socket: WebSocket, host: ProtocolHost) {
    this.#socket = socket
    this.#line = new Line(
      {
        send: (frame) => socket.send(frame, { binary: false }),
        close: (code, reason) => socket.close(code, reason),
        get bufferedBytes() {
          return socket.bufferedAmount
        },
      },
      host,
    )
    host.metrics.connections++
    socket.on('message', (data: Buffer, isBinary) => this.#guard(() => this.#read(data, isBinary)))
    socket.on('pong', (data) => {
      if (data.length > 0) this.listener?.onDelivered?.(Number(data.toString()))
    })
    socket.on('close', () => {
      host.metrics.connections--
      this.#release()?.onClose?.()
    })
  }

  /** Sends messages, each already JSON, as one frame. */
  send(messages: readonly string[]): void {
    this.#guard(() => this.#line.send(Buffer.from(`[${messages.join()}]`)))
  }

  /** Has `onDelivered` called once the other end has read all that was sent so far. */
  probe(index: number): void {
    this.#socket.ping(String(index))
  }

  close(code: number, error: WireError): void {
    this.#release()
    this.#socket.close(code, reasonOf(error))
  }

  #release(): WireListener | undefined {
    const { listener } = this
    this.listener = undefined
    this.#line.markClosed()
    return listener
  }

  #read(data: Buffer, isBinary: boolean): void {
    if (!this.listener) return
    this.#line.meter(data.length)
    if (isBinary) throw damaged('it is binary, and the protocol is text')
    const requests = readFrame(data.toString())
    requests.forEach((request, position) => {
      if (position > 0) this.#line.meter(0)
      this.listener?.onRequest(request, Math.ceil(data.length / requests.length))
    })
  }

  #guard(task: () => void): void {
    try {
      task()
    } catch (error) {
      this.listener?.onFault(error)
    }
  }
}
