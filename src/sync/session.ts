import { describeValue, JetstreamError } from '../errors.js'
import { linkOf, Scope } from '../scope/scope.js'
import { Emitter, type Signal } from '../signal.js'
import { Channel, type ConnectionState, type ScopeStatus } from './channel.js'
import { type Backoff, type Clock, systemClock } from './clock.js'
import type { DialerSettings } from './dialer.js'
import { scopeNameProblem } from './scope-name.js'
import type { Transport } from './transport.js'

type Token = string | null | undefined

export interface SessionOptions {
  readonly transport: Transport
  /** A function is called for every connection, and whenever the server asks for a new token. */
  readonly token?: Token | ((scopeName: string) => Token | Promise<Token>)
  /** The delay before reconnecting doubles from `min` (100 ms) to `max` (3,000 ms). */
  readonly backoff?: Partial<Backoff>
  readonly clock?: Clock
}

export interface SessionStatus {
  /** That of the scope which is worst off, and `offline` with no scope. */
  readonly connection: ConnectionState
  /** Whether any scope has unsaved work. */
  readonly unsaved: boolean
}

const WORST_FIRST = ['failed', 'offline', 'connecting', 'online'] as const

function invalid(expected: string, value: unknown): JetstreamError {
  return new JetstreamError('invalid-argument', `Expected ${expected}, got ${describeValue(value)}`)
}

function readSettings(options: SessionOptions | undefined): DialerSettings {
  if (typeof options?.transport?.connect !== 'function') {
    throw invalid('a transport, such as websocket(url)', options?.transport)
  }
  const { transport, token, clock = systemClock } = options
  const { min = 100, max = Math.max(min, 3000) } = options.backoff ?? {}
  if (!(min > 0)) throw invalid('backoff.min to be above 0', min)
  if (!(max >= min)) throw invalid(`backoff.max to be at least ${min}`, max)
  const getToken = typeof token === 'function' ? token : () => token
  return { transport, token: getToken, backoff: { min, max }, clock }
}

/** Keeps scopes in step with a server, and reconnects until it is closed. */
export class Session {
  readonly #settings: DialerSettings
  readonly #channels = new Map<Scope, Channel>()
  readonly #closing = new Set<Promise<void>>()
  readonly #onStatus = new Emitter<[Scope]>()
  readonly #onError = new Emitter<[JetstreamError, Scope]>()
  #status: SessionStatus = { connection: 'offline', unsaved: false }
  #isDisconnected = false
  #isClosed = false

  /** Fires when a scope is fetched or released, and when its status changes. */
  readonly onStatus: Signal<[scope: Scope]> = this.#onStatus
  /** Fires for refusals and faults. A lost connection is no error: it shows in the status. */
  readonly onError: Signal<[error: JetstreamError, scope: Scope]> = this.#onError

  constructor(options: SessionOptions) {
    this.#settings = readSettings(options)
  }

  /** The same object until something in it changes. */
  get status(): SessionStatus {
    const all = Array.from(this.#channels.values(), (channel) => channel.status)
    const connection =
      WORST_FIRST.find((state) => all.some((each) => each.connection === state)) ?? 'offline'
    const unsaved = all.some((each) => each.unsaved)
    if (connection !== this.#status.connection || unsaved !== this.#status.unsaved) {
      this.#status = { connection, unsaved }
    }
    return this.#status
  }

  /** The same object until something in it changes, or null for a scope that is not fetched. */
  statusOf(scope: Scope): ScopeStatus | null {
    return this.#channels.get(scope)?.status ?? null
  }

  /**
   * Starts to sync a scope, or tries again after a refusal. Resolves when the server's state is in
   * the scope, so it waits while offline. A refusal also reaches `onError`, so the promise can be
   * ignored.
   */
  fetch(scope: Scope): Promise<void> {
    const problem = this.#problemWith(scope)
    if (problem) return Promise.reject(problem)
    const channel = this.#channels.get(scope) ?? this.#open(scope)
    if (this.#isDisconnected) void channel.disconnect()
    else channel.connect()
    const fetched = channel.fetched()
    fetched.catch(() => {})
    this.#onStatus.emit(scope)
    return fetched
  }

  /** Stops syncing a scope, which stays usable. Edits that could not be sent stay in it. */
  release(scope: Scope): Promise<void> {
    const channel = this.#channels.get(scope)
    if (!channel) return Promise.resolve()
    this.#channels.delete(scope)
    const name = JSON.stringify(scope.name)
    const closed = channel.close(
      this.#isClosed
        ? new JetstreamError('session-closed', `The session closed while scope ${name} was syncing`)
        : new JetstreamError('scope-released', `Scope ${name} was released while it was syncing`),
    )
    this.#closing.add(closed)
    this.#onStatus.emit(scope)
    return closed.then(() => void this.#closing.delete(closed))
  }

  /**
   * Resolves when every edit so far, to one scope or to all, is on the server's disk, and every
   * change set so far has its answer. It waits while offline, and rejects if that cannot happen.
   */
  async saved(scope?: Scope): Promise<void> {
    if (this.#isClosed) throw new JetstreamError('session-closed', 'The session is closed')
    if (scope === undefined) {
      await Promise.all(Array.from(this.#channels.values(), (channel) => channel.saved()))
      return
    }
    const channel = this.#channels.get(scope)
    if (!channel) throw invalid('a scope that this session has fetched', scope)
    await channel.saved()
  }

  /** Goes offline, and stays so until `connect`. */
  disconnect(): void {
    this.#isDisconnected = true
    for (const channel of [...this.#channels.values()]) void channel.disconnect()
  }

  /** Connects every scope now: after `disconnect`, after a refusal, or to cut a backoff short. */
  connect(): void {
    this.#isDisconnected = false
    for (const channel of this.#channels.values()) channel.connect()
  }

  /** Gets a new token and sends it over the open connections. */
  async refreshToken(): Promise<void> {
    await Promise.all(Array.from(this.#channels.values(), (channel) => channel.refreshToken()))
  }

  /** Sends what it can and releases every scope. To know that all is stored, await `saved` first. */
  async close(): Promise<void> {
    this.#isClosed = true
    for (const scope of this.#channels.keys()) void this.release(scope)
    await Promise.all(this.#closing)
  }

  #problemWith(scope: Scope): JetstreamError | null {
    if (this.#isClosed) return new JetstreamError('session-closed', 'The session is closed')
    if (!(scope instanceof Scope)) return invalid('a Scope', scope)
    const problem = scopeNameProblem(scope.name)
    return problem ? new JetstreamError('invalid-scope-name', problem) : null
  }

  #open(scope: Scope): Channel {
    const channel = new Channel(scope.name, linkOf(scope), this.#settings, {
      onStatus: () => this.#onStatus.emit(scope),
      onError: (error) => this.#onError.emit(error, scope),
    })
    this.#channels.set(scope, channel)
    return channel
  }
}
