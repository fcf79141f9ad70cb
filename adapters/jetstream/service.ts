import type { IncomingMessage } from 'node:http'
import type { WebSocket } from 'ws'
import type { ProtocolHost, ProtocolService } from '../../src/server/protocol.js'
import { Alarm } from '../../src/sync/clock.js'
import { dialectOf } from './dialect.js'
import type { Params, Request } from './messages.js'
import { checkParams, dismiss, Session, type SessionSettings } from './session.js'
import { DENIED, EXPIRED, Wire } from './wire.js'

const PARAM_PREFIX = 'x-jetstream-'
const HANDSHAKE_TIMEOUT = 10_000
// The JS client reconnects with no token and no pause, so its refusal has to supply the pause.
const RECONNECT_PAUSE = 1000
const MOST_SESSIONS_AWAY = 10_000
const SHUTTING_DOWN = 'The server is shutting down'

export type ServiceSettings = Pick<SessionSettings, 'classes' | 'sessionTimeout'>

function connectionParams({ url = '', headers }: IncomingMessage): Params {
  const query = new URLSearchParams(url.includes('?') ? url.slice(url.indexOf('?')) : '')
  const prefixed = [...Object.entries(headers), ...query]
    .filter(([key]) => key.toLowerCase().startsWith(PARAM_PREFIX))
    .map(([key, value]) => [key.slice(PARAM_PREFIX.length).toLowerCase(), value] as const)
  return {
    ...(query.has('token') && { token: query.get('token') }),
    ...Object.fromEntries(prefixed),
  }
}

/** Gives each socket a new session, or the one that its token names. */
export class Service implements ProtocolService {
  readonly #host: ProtocolHost
  readonly #settings: ServiceSettings
  readonly #sessions = new Map<unknown, Session>()
  /** The sessions with no socket, the longest away first. */
  readonly #away = new Set<Session>()
  #isClosed = false

  constructor(host: ProtocolHost, settings: ServiceSettings) {
    this.#host = host
    this.#settings = settings
  }

  accept(socket: WebSocket, request: IncomingMessage): void {
    const wire = new Wire(socket, this.#host)
    if (this.#isClosed) return wire.close(EXPIRED, { message: SHUTTING_DOWN })
    const { sessiontoken, ...params } = connectionParams(request)
    if (sessiontoken !== undefined) {
      const session = this.#sessions.get(sessiontoken)
      if (session) return session.resume(wire)
      return this.#deny(wire, 'session-token-unrecognized', 'The session is unknown, or has ended')
    }

    const deadline = new Alarm(this.#host.clock)
    socket.once('close', () => deadline.clear())
    deadline.set(HANDSHAKE_TIMEOUT, () =>
      this.#deny(wire, 'session-establish-timedout', 'No SessionCreate came in time'),
    )
    const denyHandshake = (): void =>
      this.#deny(wire, 'unrecognized-handshake', 'The first message must be a SessionCreate')
    const onRequest = (first: Request): void => {
      deadline.clear()
      if (this.#isClosed) return wire.close(EXPIRED, { message: SHUTTING_DOWN })
      if (first.type === 'SessionCreate') {
        checkParams(first.params, this.#host)
        const dialect = dialectOf(first.version)
        return this.#create(wire, { dialect, request, params: { ...params, ...first.params } })
      }
      wire.listener = undefined
      if (first.type === 'Ping') deadline.set(RECONNECT_PAUSE, denyHandshake)
      else denyHandshake()
    }
    wire.listener = { onRequest, onFault: (error) => dismiss(wire, error, this.#host) }
  }

  close(): void {
    this.#isClosed = true
    for (const session of [...this.#sessions.values()]) session.expire(SHUTTING_DOWN)
  }

  #create(wire: Wire, client: Pick<SessionSettings, 'dialect' | 'request' | 'params'>): void {
    const session = new Session(wire, {
      ...this.#settings,
      ...client,
      host: this.#host,
      onChange: (changed, state) => {
        if (state === 'ended') this.#sessions.delete(changed.token)
        if (state !== 'away') return void this.#away.delete(changed)
        const [longestAway] = this.#away.add(changed)
        if (this.#away.size > MOST_SESSIONS_AWAY) longestAway.expire('The session has expired')
      },
    })
    this.#sessions.set(session.token, session)
  }

  #deny(wire: Wire, type: string, message: string): void {
    this.#host.metrics.refusedConnections++
    this.#host.logger.info({ code: type, reason: message }, 'A connection was refused')
    wire.close(DENIED, { message, type })
  }
}
