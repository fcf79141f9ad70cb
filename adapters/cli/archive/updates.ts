import * as Y from 'yjs'
import { compactDocument } from '../../../src/document/compaction.js'
import { readEpoch } from '../../../src/document/format.js'
import { messageOf } from '../../../src/errors.js'
import { UpdateDecoder } from '../../../src/server/guard/decode.js'
import { resolveLimits } from '../../../src/server/limits.js'
import { encodeRetired } from '../../../src/server/room/epoch.js'
import type { Store } from '../../../src/server/store.js'
import { type LoadedRoom, replaceRoom } from '../../../src/server/stored-room.js'
import { invalidFile } from '../failures.js'
import { checkFormat } from './describer.js'

/** The document of a whole Yjs update. */
export function documentOf(update: Uint8Array): Y.Doc {
  const doc = new Y.Doc()
  try {
    new UpdateDecoder(resolveLimits().nesting).decode(update)
    Y.applyUpdate(doc, update)
  } catch (error) {
    throw invalidFile('The file', `it is neither JSON nor a whole Yjs update (${messageOf(error)})`)
  }
  if (doc.store.pendingStructs ?? doc.store.pendingDs) {
    const remedy = 'Save the whole document, with Y.encodeStateAsUpdate(doc)'
    throw invalidFile('The file', `this Yjs update builds on others that it lacks. ${remedy}`)
  }
  if (doc.store.clients.size === 0) throw invalidFile('The file', 'this Yjs update is empty')
  checkFormat(doc)
  return doc
}

/**
 * Makes a document the whole of a room. It keeps its history and its epoch, so that its own copies
 * merge with it again, unless the room is a later state of it, whose copies would bring their edits
 * back. Returns the epoch, or null if the room has changed since `old` was read.
 */
export async function installDocument(
  store: Store,
  name: string,
  old: LoadedRoom | null,
  doc: Y.Doc,
): Promise<string | null> {
  const epoch = readEpoch(doc)
  const known = new Set([...(old?.retired ?? []), ...(old?.doc.store.clients.keys() ?? [])])
  const own = [...doc.store.clients.keys()]
  if (epoch === null || epoch === old?.cursor.epoch) {
    const sharesHistory = epoch !== null || own.some((client) => known.has(client))
    return replaceRoom(store, name, old, sharesHistory ? compactDocument(doc) : doc)
  }
  for (const client of own) known.delete(client)
  const update = Y.encodeStateAsUpdate(doc)
  const replacement = {
    expected: old?.cursor ?? null,
    epoch,
    retired: encodeRetired(known),
    update,
  }
  return (await store.replace(name, replacement)) ? epoch : null
}
