import * as Y from 'yjs'
import type { Hunk } from '../diff.js'
import type { Container } from './containers.js'
import { MAP_NAMES } from './format.js'
import type { DocumentReader } from './reader.js'

/** What a Yjs transaction touched, in the terms of the layout. */
export interface DocumentChanges {
  /** The keys of changed fields, each with its container if that was edited in place. */
  readonly fields: Map<string, Container | undefined>
  /** The ids of objects whose record was written. */
  readonly records: ReadonlySet<string>
  readonly layouts: ReadonlySet<string>
  /** The ids of objects that changed owner. */
  readonly moves: ReadonlySet<string>
  readonly meta: boolean
}

type AnyType = Parameters<typeof Y.findRootTypeKey>[0]

const NONE: ReadonlySet<string> = new Set()
const topLevelNames = new WeakMap<AnyType, string>()

function topLevelName(doc: Y.Doc, type: AnyType): string | undefined {
  // Yjs finds a name by scanning, which is quadratic over the many types of one update.
  if (!topLevelNames.has(type)) doc.share.forEach((other, name) => topLevelNames.set(other, name))
  return topLevelNames.get(type)
}

/** The container that a type is, or lies in, with the key of its field. */
export function containerOf(
  reader: DocumentReader,
  type: AnyType,
): { key: string | undefined; container: Container } {
  let container = type
  while (container.parent && container.parent !== reader.fields) {
    if (container.parent === reader.guarded) break
    container = container.parent
  }
  // Yjs has no public way to ask under which key a nested type lies.
  const key = container.parent ? container._item?.parentSub : topLevelName(reader.doc, container)
  return { key: key ?? undefined, container: container as Container }
}

function withoutNull(keys: ReadonlySet<unknown>): Set<unknown> {
  return new Set([...keys].filter((key) => key !== null))
}

export function readChanges(reader: DocumentReader, transaction: Y.Transaction): DocumentChanges {
  const fields = new Map<string, Container | undefined>()
  const changes = { fields, records: NONE, layouts: NONE, moves: NONE, meta: false }
  transaction.changed.forEach((touched, changed) => {
    const type: unknown = changed
    // Null stands for list content, which a faulty peer can put even into a map.
    const keys = (
      touched.has(null) && type instanceof Y.Map ? withoutNull(touched) : touched
    ) as Set<string>
    if (type === reader.fields || type === reader.guarded || type === reader.initials) {
      for (const key of keys) fields.set(key, undefined)
    } else if (type === reader.objects) changes.records = keys
    else if (type === reader.layouts.map) changes.layouts = keys
    else if (type === reader.owners) changes.moves = keys
    else {
      const { key, container } = containerOf(reader, changed)
      if (key === MAP_NAMES.meta) changes.meta = true
      else if (key !== undefined && !fields.has(key)) fields.set(key, container)
    }
  })
  return changes
}

/** The record that was read for an object before a transaction wrote one. */
export function recordBefore(
  reader: DocumentReader,
  transaction: Y.Transaction,
  id: string,
): unknown {
  // A map event would work this out for every key of the transaction.
  const startOf = (item: Y.Item): number => transaction.beforeState.get(item.id.client) ?? 0
  let item = reader.objects._map.get(id) ?? null
  while (item && item.id.clock >= startOf(item)) item = item.left
  const before: unknown = item?.content.getContent().at(-1)
  return before ?? reader.virtualRecords.get(id)?.packed
}

/** How a transaction changed a Yjs array: hunks from first to last, and the length after them. */
export interface ArrayDelta {
  readonly hunks: readonly Hunk<unknown[]>[]
  readonly length: number
}

function forEachNewStruct(
  { doc, beforeState, afterState }: Y.Transaction,
  visit: (struct: Y.Item | Y.GC) => void,
): void {
  for (const [client, end] of afterState) {
    const start = beforeState.get(client) ?? 0
    if (start === end) continue
    const structs = doc.store.clients.get(client)!
    for (let index = Y.findIndexSS(structs, start); index < structs.length; index++) {
      visit(structs[index])
    }
  }
}

/** The items that a transaction inserted into each Yjs array, or deleted from it. */
export function touchedItems(transaction: Y.Transaction): Map<unknown, Set<Y.Item>> {
  const touched = new Map<unknown, Set<Y.Item>>()
  const note = (struct: Y.Item | Y.GC): void => {
    if (!(struct instanceof Y.Item && struct.parent instanceof Y.Array)) return
    if (struct.parentSub !== null) return
    touched.set(struct.parent, (touched.get(struct.parent) ?? new Set<Y.Item>()).add(struct))
  }
  forEachNewStruct(transaction, note)
  Y.iterateDeletedStructs(transaction, transaction.deleteSet, note)
  return touched
}

/** The first and the last of these items, found by walking outwards from one of them. */
function endsOf(items: ReadonlySet<Y.Item>): [first: Y.Item, last: Y.Item] {
  let [first] = items
  let last = first
  let { left, right } = first
  for (let found = 1; found < items.size && (left ?? right);) {
    if (left && items.has(left)) [first, found] = [left, found + 1]
    if (right && items.has(right)) [last, found] = [right, found + 1]
    left &&= left.left
    right &&= right.right
  }
  return [first, last]
}

const liveLength = (item: Y.Item): number => (item.deleted ? 0 : item.length)

/** How many entries lie before an item, counted from the nearer end of its array. */
function positionOf(item: Y.Item, length: number): number {
  let before = 0
  let after = 0
  let left = item.left
  for (let right: Y.Item | null = item; left && right; left = left.left, right = right.right) {
    before += liveLength(left)
    after += liveLength(right)
  }
  return left ? length - after : before
}

/** An array event would do, but walks the whole array, however near to an end the change is. */
export function arrayDelta(
  { length }: Y.Array<unknown>,
  touched: ReadonlySet<Y.Item>,
  { beforeState }: Y.Transaction,
): ArrayDelta {
  const [first, last] = endsOf(touched)
  const hunks: Hunk<unknown[]>[] = []
  let hunk: Hunk<unknown[]> | undefined
  let index = positionOf(first, length)
  for (let item: Y.Item | null = first; item && item !== last.right; item = item.right) {
    const isNew = item.id.clock >= (beforeState.get(item.id.client) ?? 0)
    if (item.deleted && (isNew || !touched.has(item))) continue
    if (!item.deleted && !isNew) hunk = undefined
    else if (!hunk) hunks.push((hunk = { index, remove: 0, insert: [] }))
    if (item.deleted) hunk!.remove += item.length
    if (isNew) for (const entry of item.content.getContent()) hunk!.insert.push(entry)
    else index += item.length
  }
  return { hunks, length }
}

export const SURROGATE = /[\uD800-\uDFFF]/

/** Whether a transaction put a character outside the Basic Multilingual Plane into any text. */
export function insertsSurrogates(transaction: Y.Transaction): boolean {
  let found = false
  forEachNewStruct(transaction, (struct) => {
    const { content } = struct as Y.Item
    found ||= content instanceof Y.ContentString && SURROGATE.test(content.str)
  })
  return found
}
