import { JetstreamError } from '../../src/errors.js'
import type {
  Append,
  LogCursor,
  Replacement,
  RoomHead,
  Snapshot,
  Store,
  StoredRoom,
} from '../../src/server/store.js'
import { Database, type Query, type Settings } from './database.js'
import { GroupCommit } from './group-commit.js'
import { prepareLayout, roomKey } from './layout.js'
import { fromHex, headsFrom, roomFrom } from './rows.js'
import { type HeadRow, type ReadRow, type Statements, statementsFor } from './statements.js'

export class PostgresStore implements Store {
  readonly #settings: Settings
  readonly #database: Database
  readonly #sql: Statements
  readonly #appends: GroupCommit
  readonly #calls = new Set<Promise<unknown>>()
  #prepared: Promise<void> | undefined
  #closing: Promise<void> | undefined

  constructor(settings: Settings) {
    this.#settings = settings
    this.#database = new Database(settings)
    this.#sql = statementsFor(settings.schema)
    this.#appends = new GroupCommit((values) => this.#database.query(this.#sql.append, values))
  }

  read(name: string, after?: LogCursor): Promise<StoredRoom | null> {
    return this.#call(async (query) =>
      roomFrom(
        await query<ReadRow>(this.#sql.read, [roomKey(name), after?.epoch, after?.position]),
      ),
    )
  }

  heads(names: readonly string[]): Promise<(RoomHead | null)[]> {
    return this.#call(async (query) =>
      headsFrom(await query<HeadRow>(this.#sql.heads, [names.map(roomKey)]), names.length),
    )
  }

  outcomes(name: string, ids: readonly string[]): Promise<(Uint8Array | null)[]> {
    return this.#call(async (query) => {
      const rows = await query<[string, string]>(this.#sql.outcomes, [roomKey(name), ids])
      const outcomes = new Map(rows.map(([id, outcome]) => [id, fromHex(outcome)]))
      return ids.map((id) => outcomes.get(id) ?? null)
    })
  }

  proposals(name: string): Promise<string[]> {
    const key = roomKey(name)
    return this.#call(async (query) => (await query<[string]>(this.#sql.proposals, [key])).flat())
  }

  list(): Promise<string[]> {
    return this.#call(async (query) => (await query<[string]>(this.#sql.list)).flat())
  }

  append(name: string, append: Append): Promise<RoomHead | null> {
    return this.#call(() => this.#appends.add(name, append))
  }

  saveSnapshot(name: string, epoch: string, { position, update }: Snapshot): Promise<void> {
    return this.#call(async (query) => {
      await query(this.#sql.saveSnapshot, [roomKey(name), epoch, position, update])
    })
  }

  replace(name: string, { expected, epoch, retired, update }: Replacement): Promise<boolean> {
    return this.#call(async (query) => {
      const values = [roomKey(name), epoch, retired, update]
      const rows = expected
        ? await query(this.#sql.replace, [...values, expected.epoch, expected.position])
        : await query(this.#sql.create, [...values, name])
      return rows.length > 0
    })
  }

  close(): Promise<void> {
    return (this.#closing ??= Promise.allSettled(this.#calls).then(() => this.#database.close()))
  }

  async #call<T>(task: (query: Query) => Promise<T>): Promise<T> {
    if (this.#closing) throw new JetstreamError('store-closed', 'The store is closed')
    const call = this.#prepare().then(() => task(this.#database.query))
    this.#calls.add(call)
    try {
      return await call
    } finally {
      this.#calls.delete(call)
    }
  }

  // A failure is not kept, so a server can start before its database.
  #prepare(): Promise<void> {
    const { schema, timeout } = this.#settings
    return (this.#prepared ??= this.#database
      .withConnection((query) => prepareLayout(query, schema, timeout))
      .catch((error) => {
        this.#prepared = undefined
        throw error
      }))
  }
}
