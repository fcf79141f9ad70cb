import { createHash } from 'node:crypto'
import { JetstreamError } from '../../src/errors.js'
import type { Query } from './database.js'

/** Each step leads to the next version of the layout that docs/deployment.md describes. */
const STEPS: readonly ((schema: string) => string)[] = [
  (schema) => `
    CREATE TABLE "${schema}".layout (version integer NOT NULL);
    INSERT INTO "${schema}".layout VALUES (0);

    CREATE TABLE "${schema}".rooms (
      room bytea PRIMARY KEY,
      name text NOT NULL,
      epoch text NOT NULL,
      position bigint NOT NULL,
      version bigint NOT NULL,
      -- Makes the epoch a key, so that FOR KEY SHARE holds up a new epoch but no append.
      UNIQUE (room, epoch)
    ) WITH (fillfactor = 50);

    CREATE TABLE "${schema}".log (
      room bytea,
      position bigint,
      proposal text,
      content bytea NOT NULL,
      PRIMARY KEY (room, position)
    );

    CREATE TABLE "${schema}".snapshots (
      room bytea PRIMARY KEY,
      position bigint NOT NULL,
      retired bytea NOT NULL DEFAULT '',
      content bytea NOT NULL
    );

    CREATE TABLE "${schema}".ledger (
      room bytea,
      proposal text COLLATE "C",
      outcome bytea NOT NULL,
      PRIMARY KEY (room, proposal)
    );

    -- Uncompressed, so that a large value can be read in slices.
    ALTER TABLE "${schema}".log ALTER content SET STORAGE EXTERNAL;
    ALTER TABLE "${schema}".snapshots ALTER content SET STORAGE EXTERNAL`,
]

/** A hash has one length and any name fits, where an index limits a key to 2,704 bytes. */
export function roomKey(name: string): Buffer {
  return createHash('sha256').update(name).digest()
}

/** Null if there is no such schema, and 0 if it is not yet a store. */
async function readVersion(query: Query, schema: string): Promise<number | null> {
  const [found] = await query<[table: string | null]>(
    `SELECT relname FROM pg_namespace
     LEFT JOIN pg_class ON relnamespace = pg_namespace.oid AND relname = 'layout'
     WHERE nspname = $1`,
    [schema],
  )
  if (!found) return null
  if (found[0] === null) return 0
  const [[version]] = await query<[string]>(`SELECT max(version) FROM "${schema}".layout`)
  if (Number(version) <= STEPS.length) return Number(version)
  throw new JetstreamError(
    'newer-format',
    `The store in the schema ${schema} has layout ${version}, and this version of y-jetstream reads up to ${STEPS.length}`,
  )
}

async function checkEncoding(query: Query): Promise<void> {
  const [[encoding]] = await query<[string]>('SHOW server_encoding')
  if (encoding === 'UTF8' || encoding === 'SQL_ASCII') return
  const message = `The database's encoding is ${encoding}, which cannot hold every scope name`
  throw new JetstreamError('store-failed', `${message}. Create it with ENCODING 'UTF8'`)
}

/** Brings the tables to the present layout. If they have it, this needs no right but to read. */
export async function prepareLayout(query: Query, schema: string, timeout: number): Promise<void> {
  if ((await readVersion(query, schema)) === STEPS.length) return
  await checkEncoding(query)

  // Of several servers that start together, one does the work.
  await query(`BEGIN; SET LOCAL idle_in_transaction_session_timeout = ${timeout}`)
  await query('SELECT pg_advisory_xact_lock($1)', [roomKey(schema).readBigInt64BE().toString()])
  const version = await readVersion(query, schema)
  if (version === null) await query(`CREATE SCHEMA "${schema}"`)
  for (const step of STEPS.slice(version ?? 0)) await query(step(schema))
  await query(`UPDATE "${schema}".layout SET version = ${STEPS.length}; COMMIT`)
}
