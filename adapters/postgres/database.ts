import type { Socket } from 'node:net'
import pg from 'pg'
import { JetstreamError, messageOf } from '../../src/errors.js'

export interface Settings {
  readonly url: string
  readonly schema: string
  readonly connections: number
  readonly timeout: number
}

/** Columns come as text, in the order that the statement names them. */
export type Query = <Row extends (string | null)[]>(
  text: string,
  values?: unknown[],
) => Promise<Row[]>

// The application may have given `pg` parsers of its own, which are process-wide.
const AS_TEXT = { getTypeParser: () => (value: string) => value }
// PostgreSQL says nothing while it writes a large value, so that earns more time.
const SLOWEST_BYTES_PER_MILLISECOND = 4000

// Whatever the database's defaults: a commit is flushed, and a write that waited for a row sees it.
const SESSION_SETTINGS = `
  SET default_transaction_isolation = 'read committed';
  SET jit = off;
  SELECT set_config('synchronous_commit', 'on', false)
  WHERE current_setting('synchronous_commit') = 'off'`

/** Whether PostgreSQL refused a statement for the values in it, and so wrote nothing. */
export function isRefusedValue(error: unknown): boolean {
  const cause = error instanceof JetstreamError && error.cause
  return cause instanceof pg.DatabaseError && /^(22|23|54)/.test(cause.code ?? '')
}

// A refusal on every address of a host comes as one error with no message.
function reasonOf(error: unknown): string {
  return error instanceof AggregateError ? error.errors.map(messageOf).join(', ') : messageOf(error)
}

function socketOf(client: pg.PoolClient): Socket {
  return client.connection.stream as Socket
}

/** A pool of connections. It never shows its URL, and never waits for good on a dead peer. */
export class Database {
  readonly #pool: pg.Pool
  readonly #timeout: number
  readonly #configured = new WeakSet<pg.PoolClient>()

  constructor({ url, connections, timeout }: Settings) {
    this.#timeout = timeout
    this.#pool = new pg.Pool({
      connectionString: url,
      fallback_application_name: 'y-jetstream',
      max: connections,
      connectionTimeoutMillis: timeout,
      idleTimeoutMillis: timeout,
      allowExitOnIdle: true,
      types: AS_TEXT,
    })
    // The pool drops an idle connection that fails, and a busy one fails its statement too.
    this.#pool.on('error', () => {})
    this.#pool.on('connect', (client) => {
      const socket = socketOf(client)
      client.on('error', () => {})
      socket.on('timeout', () => socket.destroy(new Error(`No answer within ${timeout} ms`)))
    })
  }

  /** One statement, which is its own transaction: a server that vanishes holds no lock. */
  readonly query: Query = (text, values) => this.withConnection((query) => query(text, values))

  /** If the task fails, its connection is closed, which rolls back whatever it began. */
  async withConnection<T>(task: (query: Query) => Promise<T>): Promise<T> {
    let client: pg.PoolClient | undefined
    try {
      client = await this.#pool.connect()
      const query = this.#queryOn(client)
      if (!this.#configured.has(client)) await query(SESSION_SETTINGS)
      this.#configured.add(client)
      const result = await task(query)
      client.release()
      return result
    } catch (cause) {
      client?.release(true)
      if (cause instanceof JetstreamError) throw cause
      throw new JetstreamError('store-failed', `PostgreSQL failed: ${reasonOf(cause)}`, { cause })
    }
  }

  close(): Promise<void> {
    return this.#pool.end()
  }

  #queryOn(client: pg.PoolClient): Query {
    const socket = socketOf(client)
    return async <Row extends (string | null)[]>(text: string, values: unknown[] = []) => {
      let bytes = 0
      for (const value of values) if (value instanceof Uint8Array) bytes += value.length
      socket.setTimeout(this.#timeout + Math.floor(bytes / SLOWEST_BYTES_PER_MILLISECOND))
      try {
        return (await client.query<Row>({ text, values, rowMode: 'array' })).rows
      } finally {
        socket.setTimeout(0)
      }
    }
  }
}
