import type { IncomingMessage, ServerResponse } from 'node:http'
import { BlockList, isIP } from 'node:net'
import type { Duplex } from 'node:stream'
import { type WebSocket, WebSocketServer } from 'ws'
import { Alarm } from '../sync/clock.js'
import { CLOSE_CODES, type CloseCause } from '../sync/close-codes.js'
import { damaged } from '../sync/wire.js'
import type { Hub } from './hub.js'
import { formatMetrics } from './metrics.js'
import type { ProtocolService } from './protocol.js'

const SERVICE_PREFIX = '-/'
const PING_INTERVAL = 30_000
const CLOSE_TIMEOUT = 5000

const loopback = new BlockList()
loopback.addSubnet('127.0.0.0', 8)
loopback.addAddress('::1', 'ipv6')

export function isLoopback(host: string): boolean {
  const family = isIP(host)
  if (family === 0) return host === 'localhost' || host.endsWith('.localhost')
  return loopback.check(host, family === 4 ? 'ipv4' : 'ipv6')
}

// Any web page can open a socket to loopback, so the address alone proves nothing.
function isLocal({ socket, headers: { origin } }: IncomingMessage): boolean {
  if (socket.remoteAddress !== undefined && !isLoopback(socket.remoteAddress)) return false
  if (origin === undefined) return true
  return URL.canParse(origin) && isLoopback(new URL(origin).hostname.replace(/^\[|\]$/g, ''))
}

export interface GatewayOptions {
  /** Empty, or a prefix such as `/sync`. */
  readonly path: string
  readonly isLocalOnly: boolean
  /** Other protocols, by their name under `/-/`. */
  readonly services: ReadonlyMap<string, ProtocolService>
}

/** Leads WebSockets to the hub, and answers the service routes. */
export class Gateway {
  readonly #hub: Hub
  readonly #options: GatewayOptions
  readonly #sockets: WebSocketServer
  readonly #unanswered = new WeakSet<WebSocket>()
  readonly #ping: Alarm
  #isClosing = false

  constructor(hub: Hub, options: GatewayOptions) {
    const { limits, clock } = hub.context
    this.#hub = hub
    this.#options = options
    this.#ping = new Alarm(clock)
    const settings = {
      noServer: true,
      maxPayload: limits.messageBytes,
      closeTimeout: CLOSE_TIMEOUT,
    }
    this.#sockets = new WebSocketServer(settings)
  }

  /** False if the path is not this server's. */
  handleUpgrade(request: IncomingMessage, stream: Duplex, head: Buffer): boolean {
    const target = this.#target(request)
    if (!target) return false
    this.#sockets.handleUpgrade(request, stream, head, (socket) => {
      this.#watch(socket, stream)
      this.#route(socket, request, target)
    })
    return true
  }

  /** False if the request is not for a service route. */
  handleRequest(request: IncomingMessage, response: ServerResponse): boolean {
    const route = this.#target(request)?.route
    if (route !== '-/health' && route !== '-/metrics') return false
    const { metrics } = this.#hub.context
    const reply = (status: number, type: string, body: string): true => {
      response.writeHead(status, { 'content-type': type, 'cache-control': 'no-store' }).end(body)
      return true
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.setHeader('allow', 'GET, HEAD')
      return reply(405, 'text/plain', 'Use GET\n')
    }
    if (route === '-/metrics')
      return reply(200, 'text/plain; version=0.0.4', formatMetrics(metrics))
    const isFailing = metrics.failingStoreCalls > 0
    const status = this.#isClosing ? 'closing' : isFailing ? 'store-failing' : 'ok'
    return reply(status === 'ok' ? 200 : 503, 'application/json', JSON.stringify({ status }))
  }

  markClosing(): void {
    this.#isClosing = true
  }

  /** Cuts the sockets that are still open. */
  close(): void {
    this.#ping.clear()
    for (const socket of this.#sockets.clients) socket.terminate()
    this.#sockets.close()
  }

  // `new URL` would resolve dots and slashes, which are part of a scope's name here.
  #target({ url = '' }: IncomingMessage): { route: string; query: string } | null {
    const { path } = this.#options
    const queryStart = url.includes('?') ? url.indexOf('?') : url.length
    const pathname = url.slice(0, queryStart)
    if (pathname !== path && !pathname.startsWith(`${path}/`)) return null
    return { route: pathname.slice(path.length + 1), query: url.slice(queryStart) }
  }

  // A refusal is a close code and not an HTTP status, which a browser would hide from its page.
  #route(
    socket: WebSocket,
    request: IncomingMessage,
    { route, query }: { route: string; query: string },
  ): void {
    const { logger, metrics } = this.#hub.context
    const refuse = (code: CloseCause, reason: string): void => {
      metrics.refusedConnections++
      logger.info({ code, reason }, 'A connection was refused')
      socket.close(CLOSE_CODES[code], reason)
    }
    if (this.#options.isLocalOnly && !isLocal(request)) {
      return refuse('access-denied', 'With no authorize option, only local pages may connect')
    }
    if (route.startsWith(SERVICE_PREFIX)) {
      const service = this.#options.services.get(route.slice(SERVICE_PREFIX.length))
      return service
        ? service.accept(socket, request)
        : refuse('invalid-scope-name', 'No such service')
    }
    let scopeName: string
    try {
      scopeName = decodeURIComponent(route)
    } catch {
      return refuse('invalid-scope-name', 'The scope name must be encoded with encodeURIComponent')
    }

    const token = new URLSearchParams(query).get('token') ?? undefined
    const peer = this.#hub.accept(
      { scopeName, token, request },
      {
        send: (frame) => socket.send(frame),
        close: (code, reason) => socket.close(code, reason),
        get bufferedBytes() {
          return socket.bufferedAmount
        },
      },
    )
    socket.on('message', (data: Buffer, isBinary) => {
      if (isBinary) peer.onFrame(data)
      else peer.refuse(damaged('it is text, and the protocol is binary'))
    })
    socket.on('close', () => peer.onClose())
  }

  /** Cuts a socket whose other end has silently gone. */
  #watch(socket: WebSocket, stream: Duplex): void {
    const { logger, metrics } = this.#hub.context
    // `ws` has already closed the socket, with the code that says why.
    socket.on('error', (error) => {
      metrics.refusedConnections++
      logger.info({ code: 'bad-message', reason: error.message }, 'A connection was refused')
    })
    // Any bytes count, since a pong waits behind a long upload.
    stream.on('data', () => this.#unanswered.delete(socket))
    socket.on('close', () => {
      if (this.#sockets.clients.size === 0) this.#ping.clear()
    })
    if (this.#ping.isSet) return
    this.#ping.repeat(PING_INTERVAL, () => {
      for (const each of this.#sockets.clients) {
        if (this.#unanswered.has(each)) each.terminate()
        else each.ping()
        this.#unanswered.add(each)
      }
    })
  }
}
