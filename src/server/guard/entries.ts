import * as Y from 'yjs'
import type { DeleteSet, Struct } from './decode.js'

// The writes to one key of a Yjs map form a tree, each under the write that it replaced. The value
// is found by always following the branch of the highest client, and is gone if that write is deleted.

/** Consecutive writes by one client on the way to a key's value. */
interface Stretch {
  readonly item: Y.Item
  /** The clock of the last write that is on the way. */
  last: number
}

/** The write that counts for a key of a top-level map, even if it is deleted. */
export function currentEntry(doc: Y.Doc, mapName: string, key: string): Y.Item | undefined {
  // Yjs has no public way to ask for it, and `getMap` would make a type that is not there.
  return doc.share.get(mapName)?._map.get(key)
}

/** Undefined if there is no entry, or it is deleted. */
export function valueOf(entry: Y.Item | undefined): unknown {
  return entry && !entry.deleted ? entry.content.getContent().at(-1) : undefined
}

function wayTo(doc: Y.Doc, entry: Y.Item | undefined): Stretch[] {
  const way: Stretch[] = []
  for (let id = entry?.lastId ?? null; id;) {
    const item: Struct = Y.getItem(doc.store, id)
    if (!(item instanceof Y.Item)) break
    way.push({ item, last: id.clock })
    id = item.origin
  }
  return way.reverse()
}

/** Puts a write at the end of the way if it wins, in place of those that it beats. */
function contest(way: Stretch[], item: Y.Item): void {
  const { origin } = item
  let rival: Stretch | undefined = way[0]
  let at = -1
  if (origin) {
    at = way.findLastIndex(
      ({ item: { id }, last }) =>
        id.client === origin.client && id.clock <= origin.clock && origin.clock <= last,
    )
    if (at < 0) return
    rival = origin.clock < way[at].last ? way[at] : way[at + 1]
  }
  if (rival && rival.item.id.client >= item.id.client) return
  way.length = at + 1
  if (origin) way[at].last = origin.clock
  way.push({ item, last: item.lastId.clock })
}

/**
 * What a key would hold after an update, or null if the same write still counts. `writes` are the
 * update's writes to the key, each after the one that it replaces.
 */
export function entryAfter(
  doc: Y.Doc,
  current: Y.Item | undefined,
  writes: readonly Y.Item[],
  deletes: DeleteSet,
): { value: unknown } | null {
  const way = wayTo(doc, current)
  for (const write of writes) contest(way, write)
  const winner = way.at(-1)?.item
  if (!winner || winner.deleted) return null
  if (Y.isDeleted(deletes, winner.lastId)) return { value: undefined }
  return winner === current ? null : { value: valueOf(winner) }
}
