import { JetstreamError, messageOf } from '../errors.js'
import { Alarm, type Backoff, backoffDelay, type Clock } from './clock.js'
import { CONNECTION_LOST, errorOfClose, isFinalClose, NORMAL_CLOSE } from './close-codes.js'
import { encodeMessage, type Message } from './messages.js'
import type { Connection, Transport } from './transport.js'

const OPEN_TIMEOUT = 15_000

export interface DialerSettings {
  readonly transport: Transport
  readonly token: (scopeName: string) => unknown
  readonly backoff: Backoff
  readonly clock: Clock
}

export interface DialerEvents {
  onOpen(token: string): void
  onFrame(frame: Uint8Array): void
  /** The dialer tries again by itself, unless the close is final. */
  onDown(error: JetstreamError | null, isFinal: boolean): void
}

interface Attempt {
  connection?: Connection
  closed?: Promise<void>
}

/** Keeps one scope's connection open: it gets a token, connects, and retries with backoff. */
export class Dialer {
  readonly #name: string
  readonly #settings: DialerSettings
  readonly #events: DialerEvents
  readonly #alarm: Alarm
  // Whatever an earlier attempt reports late is ignored.
  #attempt: Attempt | undefined
  #failures = 0

  constructor(name: string, settings: DialerSettings, events: DialerEvents) {
    this.#name = name
    this.#settings = settings
    this.#events = events
    this.#alarm = new Alarm(settings.clock)
  }

  /** Tries at once, unless an attempt is under way. */
  start(): void {
    if (this.#attempt) return
    const attempt = (this.#attempt = {})
    this.#alarm.clear()
    this.#dial(attempt).catch((cause: unknown) => {
      if (this.#attempt !== attempt) return
      const message = `Cannot connect scope ${JSON.stringify(this.#name)}: ${messageOf(cause)}`
      const isOurs = cause instanceof JetstreamError
      this.retry(isOurs ? cause : new JetstreamError('connection-failed', message, { cause }))
    })
  }

  /** Resolves when the connection has closed. */
  stop(): Promise<void> {
    const attempt = this.#attempt
    this.#attempt = undefined
    this.#alarm.clear()
    attempt?.connection?.close(NORMAL_CLOSE, '')
    return attempt?.closed ?? Promise.resolve()
  }

  /** Gives up on this connection, and makes another after a while. */
  retry(error: JetstreamError | null): void {
    void this.stop()
    const { backoff, clock } = this.#settings
    this.#alarm.set(backoffDelay(backoff, this.#failures++, clock), () => this.start())
    this.#events.onDown(error, false)
  }

  /** The connection has done useful work, so the next retry can be quick. */
  resetBackoff(): void {
    this.#failures = 0
  }

  send(message: Message): void {
    this.#attempt?.connection?.send(encodeMessage(message))
  }

  async token(): Promise<string> {
    try {
      const token = (await this.#settings.token(this.#name)) ?? ''
      if (typeof token !== 'string') throw new TypeError(`expected a string, got ${typeof token}`)
      return token
    } catch (cause) {
      // The cause's text may hold a credential, so it stays out of the message.
      const message = `The token callback failed for scope ${JSON.stringify(this.#name)}`
      throw new JetstreamError('token-failed', message, { cause })
    }
  }

  async #dial(attempt: Attempt): Promise<void> {
    const isCurrent = (): boolean => this.#attempt === attempt
    const token = await this.token()
    if (!isCurrent()) return

    let markClosed: () => void
    const closed = new Promise<void>((resolve) => (markClosed = resolve))
    attempt.connection = this.#settings.transport.connect(this.#name, {
      onOpen: () => {
        if (!isCurrent()) return
        this.#alarm.clear()
        this.#events.onOpen(token)
      },
      onFrame: (frame) => {
        if (isCurrent()) this.#events.onFrame(frame)
      },
      onClose: (code, reason) => {
        markClosed()
        if (isCurrent()) this.#closed(code, reason)
      },
    })
    attempt.closed = closed
    this.#alarm.set(OPEN_TIMEOUT, () => this.#closed(CONNECTION_LOST, ''))
  }

  #closed(code: number, reason: string): void {
    const error = errorOfClose(this.#name, code, reason)
    if (!isFinalClose(code)) return this.retry(error)
    void this.stop()
    this.#events.onDown(error, true)
  }
}
