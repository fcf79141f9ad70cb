import { v4 as uuid } from 'uuid'
import { JetstreamError } from '../errors.js'
import type { Model } from '../model/model.js'
import { refusalOf } from '../scope/authority.js'
import type { Synchronous } from '../scope/grouping.js'
import type { Scope } from '../scope/scope.js'
import { checkCallback } from '../signal.js'
import type { Connection, Receiver } from '../sync/transport.js'
import { NO_BYTES } from '../sync/wire.js'
import type { Context } from './context.js'
import type { Hub } from './hub.js'
import type { Metrics } from './metrics.js'
import type { AuthorizeRequest } from './options.js'
import { storeChanged } from './refusal.js'
import type { Room } from './room/room.js'
import { callSynchronously, noSchema } from './rules.js'
import { type Compaction, planCompaction, replaceRoom } from './stored-room.js'

const COMPACTION_TRIES = 10

/** What can be asked of a server, whatever carries its connections. */
export interface Operations<Root extends Model = Model> {
  /**
   * Makes a change of the server's own, all or nothing, and resolves with what `change` returned
   * once it is stored. `change` runs again if another server gets in first, and `scope` is valid
   * only inside it.
   */
  edit<T>(scopeName: string, change: (scope: Scope<Root>) => Synchronous<T>): Promise<T>
  /** Rebuilds a document without its history. Every existing copy is refused from then on. */
  compact(scopeName: string): Promise<Compaction>
  /**
   * Asks `authorize` again for the connections to one scope, or to all, on every server. Resolves
   * when this server has done so.
   */
  reauthorize(scopeName?: string): Promise<void>
  /** Takes the far end of a connection that a `Transport` of your own has made. */
  accept(
    request: Pick<AuthorizeRequest, 'scopeName'> & Partial<AuthorizeRequest>,
    connection: Connection,
  ): Receiver
  metrics(): Metrics
  /** Stores what it has taken, and closes the connections, the store and the bus. */
  close(): Promise<void>
}

async function edit<T>(room: Room, context: Context, change: (scope: Scope) => T): Promise<T> {
  if (!room.schema) throw noSchema(room.name)
  // An edit that writes nothing meets no conflict, so it has to be up to date beforehand.
  if (context.bus) await room.replica.catchUp()
  let lastRun: () => T
  await room.confirmer.submit({
    id: uuid(),
    after: [],
    kind: 'edit',
    decide(authority) {
      try {
        let result: T
        authority.edit(() => void (result = callSynchronously(change, authority.scope)))
        lastRun = () => result
        return { accepted: true, receipt: NO_BYTES }
      } catch (error) {
        lastRun = () => {
          throw error
        }
        return refusalOf(error)
      }
    },
  })
  return lastRun!()
}

/** Null if something was appended meanwhile. */
async function tryCompacting(room: Room, { store, clock }: Context): Promise<Compaction | null> {
  const { name, doc, replica } = room
  await replica.catchUp()
  const { cursor, retired } = replica
  if (!cursor)
    throw new JetstreamError('no-such-scope', `There is no scope ${JSON.stringify(name)}`)
  const { next, sizes } = planCompaction(name, doc)
  if (!(await replaceRoom(store, name, { doc, cursor, retired }, next, clock))) return null
  room.announceReplacement()
  room.end(storeChanged())
  return sizes
}

async function compact(room: Room, context: Context): Promise<Compaction> {
  for (let tries = 0; tries < COMPACTION_TRIES; tries++) {
    await room.settle()
    const compaction = await room.journal.exclusively(() => tryCompacting(room, context))
    if (compaction) return compaction
  }
  const message = `Other servers kept writing to ${JSON.stringify(room.name)}. Compact it when it is quieter`
  throw new JetstreamError('scope-busy', message)
}

export function operationsOf<Root extends Model>(hub: Hub): Operations<Root> {
  const { context } = hub
  return {
    async edit<T>(name: string, change: (scope: Scope<Root>) => T): Promise<T> {
      checkCallback(change)
      return hub.withRoom(name, (room) => edit(room, context, change as (scope: Scope) => T))
    },
    compact: (name) => hub.withRoom(name, (room) => compact(room, context)),
    reauthorize: (name) => hub.reauthorize(name),
    accept: (request, connection) => hub.accept(request, connection),
    metrics: () => ({ ...context.metrics }),
    close: () => hub.close(),
  }
}
