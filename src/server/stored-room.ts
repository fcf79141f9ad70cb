import * as Y from 'yjs'
import { compactDocument } from '../document/compaction.js'
import { FIRST_SEED_CLIENT, readEpoch, readFormat } from '../document/format.js'
import { JetstreamError } from '../errors.js'
import { type Clock, systemClock } from '../sync/clock.js'
import { decodeRetired, encodeRetired, markOf, mintEpoch } from './room/epoch.js'
import { applyEntries } from './room/replica.js'
import type { LogCursor, Store } from './store.js'

/** A room's document, and where the store stood when it was read. */
export interface LoadedRoom {
  readonly doc: Y.Doc
  readonly cursor: LogCursor
  readonly retired: ReadonlySet<number>
}

/** Reads a room with no server, safely beside those that are running. Null if there is none. */
export async function loadRoom(store: Store, name: string): Promise<LoadedRoom | null> {
  const room = await store.read(name)
  if (!room) return null
  const doc = new Y.Doc()
  applyEntries(doc, room.snapshot ? [room.snapshot, ...room.entries] : room.entries)
  const cursor = { epoch: room.epoch, position: room.position }
  return { doc, cursor, retired: decodeRetired(room.retired) }
}

/**
 * Stores `next` as a room's whole content, under a new epoch. Returns
 * the epoch, or null if the room has changed since `old` was read. `next` must be freshly built, or
 * else old copies could not be told from it.
 */
export async function replaceRoom(
  store: Store,
  name: string,
  old: LoadedRoom | null,
  next: Y.Doc,
  clock: Clock = systemClock,
): Promise<string | null> {
  const retired = new Set([...(old?.retired ?? []), ...(old?.doc.store.clients.keys() ?? [])])
  const sharesHistory = [...next.store.clients.keys()].some(
    (id) => id < FIRST_SEED_CLIENT && retired.has(id),
  )
  if (readEpoch(next) !== null || sharesHistory) {
    const message = `The new content of ${JSON.stringify(name)} has an epoch or a history of its own`
    throw new JetstreamError('invalid-argument', `${message}. Rebuild it in an empty document`)
  }
  const epoch = mintEpoch(clock)
  const content = Y.encodeStateAsUpdate(next)
  const update = readFormat(next) > 0 ? Y.mergeUpdates([content, markOf(epoch)]) : content
  const replacement = {
    expected: old?.cursor ?? null,
    epoch,
    retired: encodeRetired(retired),
    update,
  }
  return (await store.replace(name, replacement)) ? epoch : null
}

/** The encoded size of a document. */
export interface Compaction {
  readonly bytesBefore: number
  readonly bytesAfter: number
}

/** The document that compacting a room would give. Nothing is stored. */
export function planCompaction(name: string, doc: Y.Doc): { next: Y.Doc; sizes: Compaction } {
  if (readFormat(doc) === 0) {
    const message = `${JSON.stringify(name)} is a plain Yjs document, which cannot be compacted`
    throw new JetstreamError('cannot-compact', message)
  }
  const next = compactDocument(doc)
  const [bytesBefore, bytesAfter] = [doc, next].map((each) => Y.encodeStateAsUpdate(each).length)
  return { next, sizes: { bytesBefore, bytesAfter } }
}
