import { JetstreamError } from '../../src/errors.js'
import { checkTimeout, invalidOption } from '../../src/server/options.js'
import type { Store } from '../../src/server/store.js'
import { PostgresStore } from './store.js'

export interface PostgresOptions {
  /** Holds the tables: `y_jetstream` by default. Each schema is a store of its own. */
  readonly schema?: string
  /** The most connections that are open at once: 8 by default. */
  readonly connections?: number
  /** How long PostgreSQL may stay silent before a call fails: 10,000 ms by default. */
  readonly timeout?: number
}

/**
 * A store in the database at `url`, which any number of servers can share. It connects on first
 * use, and then creates its tables if they are missing.
 */
export function postgresStore(url: string, options: PostgresOptions = {}): Store {
  const { schema = 'y_jetstream', connections = 8, timeout = 10_000 } = options
  // `pg` also takes a user with no host, for a Unix socket.
  const isUrl = typeof url === 'string' && URL.canParse(url.replace('@/', '@localhost/'))
  if (!isUrl || !/^postgres(ql)?:\/\//.test(url)) {
    // The value is not shown, since it may hold a password.
    throw new JetstreamError(
      'invalid-argument',
      'postgresStore expected a URL such as postgres://user:password@host:5432/database, with the password percent-encoded',
    )
  }
  if (typeof schema !== 'string' || !/^[a-z_][a-z0-9_]{0,62}$/.test(schema)) {
    throw invalidOption('schema', 'up to 63 lower-case letters, digits and underscores', schema)
  }
  if (!Number.isInteger(connections) || connections < 1) {
    throw invalidOption('connections', 'a whole number, at least 1', connections)
  }
  checkTimeout(timeout)
  return new PostgresStore({ url, schema, connections, timeout })
}
