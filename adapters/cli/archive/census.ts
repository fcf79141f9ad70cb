import * as Y from 'yjs'
import { isOurs } from '../../../src/document/compaction.js'
import { MAP_NAMES } from '../../../src/document/format.js'
import { Inventory } from '../../../src/document/inventory.js'
import { ID_LENGTH } from '../../../src/schema/ids.js'
import { parseSuffix } from '../../../src/schema/kinds.js'
import type { Progress } from '../terminal.js'
import { checkFormat } from './describer.js'

export interface ClassCount {
  readonly name: string
  objects: number
  bytes: number
  removed: number
  removedBytes: number
}

/** What a document holds. The parts of `bytes` add up to its total, which is its size as one update. */
export interface Census {
  readonly classes: ClassCount[]
  readonly bytes: Record<
    'total' | 'objects' | 'removed' | 'history' | 'otherTypes' | 'overhead',
    number
  >
  /** The containers and the later values of live objects, by class and field. The largest is first. */
  readonly fields: { name: string; bytes: number }[]
}

const UNKNOWN_CLASS = '(unknown)'
const KEYED_BY_OBJECT = new Set<string>(Object.values(MAP_NAMES))
KEYED_BY_OBJECT.delete(MAP_NAMES.meta)
KEYED_BY_OBJECT.delete(MAP_NAMES.layouts)

function measurer(): (struct: Y.Item | Y.GC) => number {
  const encoder = new Y.UpdateEncoderV1()
  const { restEncoder } = encoder
  return (struct) => {
    struct.write(encoder, 0)
    const bytes = restEncoder.bufs.reduce((sum, full) => sum + full.length, restEncoder.cpos)
    restEncoder.bufs.length = restEncoder.cpos = 0
    return bytes
  }
}

/** The item that holds this one, and that stands directly in a top-level type. */
function outermost(item: Y.Item): Y.Item {
  // Yjs has no public way to go from a type to its item.
  for (let outer; (outer = (item.parent as Y.Map<unknown>)._item);) item = outer
  return item
}

export function takeCensus(doc: Y.Doc, progress: Progress): Census {
  checkFormat(doc)
  const inventory = new Inventory(doc)
  const { reader } = inventory
  const live = new Set(inventory.reachable().map(({ id }) => id))
  const classes = new Map<string, ClassCount>()
  const classOf = new Map<string, ClassCount>()
  for (const id of reader.objects.keys()) {
    const name = reader.layoutOf(id)?.className ?? UNKNOWN_CLASS
    const count = classes.get(name) ?? { name, objects: 0, bytes: 0, removed: 0, removedBytes: 0 }
    classes.set(name, count)
    classOf.set(id, count)
    count[live.has(id) ? 'objects' : 'removed']++
  }

  const total = Y.encodeStateAsUpdate(doc).length
  const bytes = { total, objects: 0, removed: 0, history: total, otherTypes: 0, overhead: 0 }
  const fields = new Map<string, number>()
  const topLevelNames = new Map<unknown, string>([...doc.share].map(([name, type]) => [type, name]))
  const partOf = (item: Y.Item, size: number): keyof typeof bytes => {
    const { parent, parentSub } = outermost(item)
    const name = topLevelNames.get(parent) ?? ''
    if (!isOurs(name)) return 'otherTypes'
    const key = KEYED_BY_OBJECT.has(name) ? (parentSub ?? '') : name
    const id = key.slice(0, ID_LENGTH)
    const count = classOf.get(id)
    if (!count) return 'overhead'
    count[live.has(id) ? 'bytes' : 'removedBytes'] += size
    if (!live.has(id)) return 'removed'
    const field = parseSuffix(key.slice(ID_LENGTH))
    const label = field && `${count.name}.${field.name}`
    if (label) fields.set(label, (fields.get(label) ?? 0) + size)
    return 'objects'
  }

  const sizeOf = measurer()
  let items = 0
  for (const structs of doc.store.clients.values()) {
    for (const struct of structs) {
      progress('Measuring items', ++items)
      if (!(struct instanceof Y.Item) || struct.deleted) continue
      const size = sizeOf(struct)
      bytes[partOf(struct, size)] += size
      bytes.history -= size
    }
  }
  const largestFirst = (left: { bytes: number }, right: { bytes: number }) =>
    right.bytes - left.bytes
  return {
    classes: [...classes.values()].sort(largestFirst),
    bytes,
    fields: Array.from(fields, ([name, bytes]) => ({ name, bytes })).sort(largestFirst),
  }
}
