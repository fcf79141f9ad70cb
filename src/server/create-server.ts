import { once } from 'node:events'
import {
  createServer as createHttpServer,
  type IncomingMessage,
  type Server as HttpServer,
  type ServerResponse,
} from 'node:http'
import type { Duplex } from 'node:stream'
import { Server as TlsServer } from 'node:tls'
import { JetstreamError, messageOf } from '../errors.js'
import type { Model } from '../model/model.js'
import { Gateway, isLoopback } from './http.js'
import { Hub } from './hub.js'
import { type Operations, operationsOf } from './operations.js'
import { createContext, type EngineOptions, invalidOption } from './options.js'
import { type Protocol, protocolHost } from './protocol.js'

export interface ServerOptions<Root extends Model = Model, User = unknown> extends EngineOptions<
  Root,
  User
> {
  /** 1234 by default. With 0, any free one. */
  readonly port?: number
  /** 127.0.0.1 by default. Beyond loopback it needs `authorize` or `allowAnonymous`. */
  readonly host?: string
  /** An HTTP server to take WebSockets from, in place of `port` and `host`. It is left open. */
  readonly server?: HttpServer
  /** A prefix for every route, such as `/sync`. */
  readonly path?: string
  /** With no `authorize`, lets any machine and any page read and write every scope. */
  readonly allowAnonymous?: boolean
  /** Serves Jetstream's JSON protocol on `/-/jetstream`. */
  readonly jetstream?: Protocol
}

export interface Server<Root extends Model = Model> extends Operations<Root> {
  /** A scope's room is `url + '/' + encodeURIComponent(name)`. */
  readonly url: string
  /** Answers the health and metrics routes on an HTTP server of your own. False for any other. */
  handleRequest(request: IncomingMessage, response: ServerResponse): boolean
}

type Address = Required<Pick<ServerOptions, 'port' | 'host' | 'path'>>

function readAddress<Root extends Model, User>(options: ServerOptions<Root, User>): Address {
  const { port = 1234, host = '127.0.0.1', path = '' } = options
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw invalidOption('port', 'a whole number from 0 to 65535', port)
  }
  if (typeof host !== 'string' || host === '') throw invalidOption('host', 'an address', host)
  if (!/^(\/[^?#]*)?$/.test(path)) throw invalidOption('path', 'a prefix such as "/sync"', path)
  if (options.server && (options.port ?? options.host) !== undefined) {
    throw invalidOption('server', 'given without port and host', options.server)
  }
  if (!isLoopback(host) && !options.authorize && options.allowAnonymous !== true) {
    throw new JetstreamError(
      'unprotected-server',
      `On ${host}, anyone could read and write every scope. Pass authorize, or allowAnonymous: true`,
    )
  }
  return { port, host, path: path.replace(/\/+$/, '') }
}

function urlOf(http: HttpServer, path: string): string {
  const address = http.address()
  if (address === null || typeof address === 'string') {
    throw new JetstreamError('not-listening', 'The HTTP server is not listening on a port')
  }
  const isWildcard = address.address === '::' || address.address === '0.0.0.0'
  const host = isWildcard ? '127.0.0.1' : address.address
  const scheme = http instanceof TlsServer ? 'wss' : 'ws'
  return `${scheme}://${host.includes(':') ? `[${host}]` : host}:${address.port}${path}`
}

/** Starts a server that speaks the y-websocket protocol. It owns its store and its bus. */
export async function createServer<Root extends Model = Model, User = unknown>(
  options: ServerOptions<Root, User>,
): Promise<Server<Root>> {
  const context = createContext(options ?? {})
  const { port, host, path } = readAddress(options)
  const hub = new Hub(context)
  const jetstream = options.jetstream?.serve(protocolHost(hub))
  const gateway = new Gateway(hub, {
    path,
    isLocalOnly: !options.authorize && options.allowAnonymous !== true,
    services: new Map(jetstream ? [['jetstream', jetstream]] : []),
  })

  const http =
    options.server ??
    createHttpServer((request, response) => {
      if (gateway.handleRequest(request, response)) return
      response.writeHead(404, { 'content-type': 'text/plain' })
      response.end('This is a y-jetstream server. Connect to it with a WebSocket.\n')
    })
  const onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
    // An upgrade on another path is left to the other listeners, if there are any.
    if (gateway.handleUpgrade(request, stream, head) || http.listenerCount('upgrade') > 1) return
    stream.on('error', () => {})
    stream.end('HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n', () => stream.destroy())
  }
  http.on('upgrade', onUpgrade)

  const shutDown = async (): Promise<void> => {
    gateway.markClosing()
    try {
      jetstream?.close()
      await hub.close()
    } finally {
      http.off('upgrade', onUpgrade)
      gateway.close()
      if (!options.server) {
        const closed = new Promise((resolve) => http.close(resolve))
        http.closeAllConnections()
        await closed
      }
    }
  }

  if (!options.server) {
    try {
      await once(http.listen(port, host), 'listening')
    } catch (cause) {
      await shutDown()
      const message = `Cannot listen on ${host}:${port}: ${messageOf(cause)}`
      throw new JetstreamError('cannot-listen', message, { cause })
    }
    http.on('error', (error) => context.logger.error({ error: error.message }, 'A socket failed'))
  }

  let ownUrl = options.server ? undefined : urlOf(http, path)
  let closing: Promise<void> | undefined
  return {
    ...operationsOf<Root>(hub),
    get url() {
      return (ownUrl ??= urlOf(http, path))
    },
    handleRequest: (request, response) => gateway.handleRequest(request, response),
    close: () => (closing ??= shutDown()),
  }
}
