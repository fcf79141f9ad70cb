import { JetstreamError } from '../../src/errors.js'
import type { Bus } from '../../src/server/bus.js'
import { defaultLogger, type Logger } from '../../src/server/logger.js'
import { checkTimeout, invalidOption } from '../../src/server/options.js'
import { RedisBus } from './bus.js'

export interface RedisOptions {
  /** Starts every channel's name: `y-jetstream` by default. Give each store its own. */
  readonly prefix?: string
  /** How long Redis may stay silent before it is dialled again: 3,000 ms by default. */
  readonly timeout?: number
  /** Hears of each outage and of its end. The default prints the outages. */
  readonly logger?: Pick<Logger, 'info' | 'warn'>
}

/** Null unless this is the URL of a Redis server. */
function databaseOf(url: unknown): number | null {
  if (typeof url !== 'string' || !/^rediss?:\/\//.test(url)) return null
  try {
    const { hostname, pathname, username, password } = new URL(url)
    decodeURIComponent(`${username}:${password}`)
    return hostname && /^\/?\d*$/.test(pathname) ? Number(pathname.slice(1)) : null
  } catch {
    return null
  }
}

/** Joins servers through the Redis at `url`. It stores nothing there, and reconnects for ever. */
export function redisBus(url: string, options: RedisOptions = {}): Bus {
  const { prefix = 'y-jetstream', timeout = 3000, logger = defaultLogger } = options
  const database = databaseOf(url)
  if (database === null) {
    // The value is not shown, since it may hold a password.
    throw new JetstreamError(
      'invalid-argument',
      'redisBus expected a URL such as redis://:password@host:6379, with the password percent-encoded',
    )
  }
  if (typeof prefix !== 'string' || prefix === '') throw invalidOption('prefix', 'a name', prefix)
  checkTimeout(timeout)
  if (typeof logger?.info !== 'function' || typeof logger.warn !== 'function') {
    throw invalidOption('logger', 'an object with info and warn', logger)
  }
  // Redis shares its channels among all its databases, which their users do not expect.
  return new RedisBus({ url, prefix: `${prefix}:${database}:`, timeout, logger })
}
