import { createHash, timingSafeEqual } from 'node:crypto'
import { once } from 'node:events'
import { JetstreamError } from '../../../src/errors.js'
import { createServer, type ServerOptions } from '../../../src/server/create-server.js'
import { isLoopback } from '../../../src/server/http.js'
import { type Limits, resolveLimits } from '../../../src/server/limits.js'
import type { Logger } from '../../../src/server/logger.js'
import { jetstreamProtocol } from '../../jetstream/index.js'
import { usageError } from '../failures.js'
import { loadSchemaModule } from '../schema-module.js'
import { openBus, openStore } from '../stores.js'
import type { Terminal } from '../terminal.js'

export interface ServeOptions {
  host: string
  port: number
  store: string
  bus?: string
  schema?: string
  path?: string
  token?: string
  jetstream?: boolean
  allowAnonymous?: boolean
  limit?: Partial<Limits>
}

function loggerOn(terminal: Terminal): Logger {
  const at = (level: string) => (details: Record<string, unknown>, message: string) => {
    const time = new Date().toISOString()
    const text = `${time} ${level}: ${message} ${JSON.stringify(details)}`
    terminal.log({ time, level, message, ...details }, text)
  }
  return { info: at('info'), warn: at('warn'), error: at('error') }
}

function sharedToken(secret: string): ServerOptions['authorize'] {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest()
  const expected = digest(secret)
  return ({ token = '' }) => timingSafeEqual(digest(token), expected) && { access: 'write' }
}

async function readRules(options: ServeOptions) {
  const { host, token, allowAnonymous } = options
  const rules = options.schema === undefined ? {} : await loadSchemaModule(options.schema)
  if (token && rules.authorize) {
    throw usageError('The schema module exports authorize, so do not give a token as well')
  }
  if (options.jetstream && !rules.root) {
    throw usageError('Jetstream clients need the models. Name their module with --schema')
  }
  const authorize = token ? sharedToken(token) : rules.authorize
  if (!isLoopback(host) && !authorize && !allowAnonymous) {
    const remedy = 'Set Y_JETSTREAM_TOKEN, export authorize from --schema, or add --allow-anonymous'
    throw usageError(`On ${host}, anyone could read and write every scope. ${remedy}`)
  }
  const jetstream = rules.jetstream ?? (options.jetstream ? jetstreamProtocol() : undefined)
  const limits = resolveLimits({ ...rules.limits, ...options.limit })
  return { ...rules, authorize, jetstream, limits }
}

export async function serve(options: ServeOptions, terminal: Terminal) {
  const { host, port, path, allowAnonymous } = options
  const rules = await readRules(options)
  const logger = loggerOn(terminal)
  const bus = options.bus ? await openBus(options.bus, logger) : undefined
  let store, server
  try {
    store = await openStore(options.store, true)
    server = await createServer({ ...rules, host, port, path, allowAnonymous, store, bus, logger })
  } catch (error) {
    await Promise.allSettled([store?.close(), bus?.close()])
    if (!(error instanceof JetstreamError) || error.code !== 'cannot-listen') throw error
    throw new JetstreamError(error.code, `${error.message}. Choose another with --host or --port`)
  }

  const stopped = terminal.untilStopped()
  const jetstreamUrl = rules.jetstream && `${server.url}/-/jetstream`
  const role = rules.root ? 'with a schema' : 'for any Yjs document, with no schema'
  terminal.result({ url: server.url, jetstreamUrl }, [
    `Listening on ${server.url} ${role}`,
    ...(jetstreamUrl ? [`Jetstream clients connect to ${jetstreamUrl}`] : []),
  ])
  if (!stopped.aborted) await once(stopped, 'abort')
  terminal.note('Storing the last edits...')
  await server.close()
}
