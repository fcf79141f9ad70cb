import * as encoding from 'lib0/encoding'
import * as Y from 'yjs'

// Writes Yjs updates that no Yjs document would.

export interface ForgedItem {
  origin?: Y.ID | null
  rightOrigin?: Y.ID | null
  parent?: string | Y.ID
  key?: string | null
  content: Y.Item['content']
}

export type ForgedStruct = ForgedItem | { gc: number } | { skip: number }
export type Section = [client: number, clock: number, ...structs: ForgedStruct[]]
export type Deletion = [client: number, clock: number, length: number]

export const any = (...values: unknown[]) => new Y.ContentAny(values)
export const tombstone = (length = 1) => new Y.ContentDeleted(length)

function structOf(forged: ForgedStruct, id: Y.ID) {
  if ('gc' in forged) return new Y.GC(id, forged.gc)
  if ('skip' in forged) return new Y.Skip(id, forged.skip)
  const { origin = null, rightOrigin = null, parent = 'other', key = null, content } = forged
  return new Y.Item(id, null, origin, null, rightOrigin, parent as never, key, content)
}

export function forge(sections: Section[], deletions: Deletion[] = []): Uint8Array {
  const encoder = new Y.UpdateEncoderV1()
  const write = (...numbers: number[]) =>
    numbers.forEach((number) => encoding.writeVarUint(encoder.restEncoder, number))
  write(sections.length)
  for (const [client, clock, ...structs] of sections) {
    write(structs.length, client, clock)
    for (const struct of structs) structOf(struct, Y.createID(client, clock)).write(encoder, 0)
  }
  write(deletions.length)
  for (const [client, clock, length] of deletions) write(client, 1, clock, length)
  return encoder.toUint8Array()
}

/** The item that holds a key's value. */
export function entryOf(doc: Y.Doc, map: string, key: string): Y.Item {
  return doc.getMap(`jetstream.${map}`)._map.get(key)!
}
