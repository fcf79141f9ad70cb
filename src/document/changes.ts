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

export function readChanges(reader: DocumentReader, transaction: Y.Transaction): DocumentChanges {
  const fields = new Map<string, Container | undefined>()
  const changes = { fields, records: NONE, layouts: NONE, moves: NONE, meta: false }
  transaction.changed.forEach((touched, changed) => {
    const type: unknown = changed
    const keys = touched as Set<string>
    if (type === reader.fields || type === reader.guarded || type === reader.initials) {
      for (const key of keys) if (key !== null) fields.set(key, undefined)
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

/** An array event would do, but takes quadratic time over a run of separate inserts. */
export function arrayDelta(list: Y.Array<unknown>, transaction: Y.Transaction): ArrayDelta {
  const { beforeState, deleteSet } = transaction
  const hunks: Hunk<unknown[]>[] = []
  let hunk: Hunk<unknown[]> | undefined
  let index = 0
  for (const item of Y.getTypeChildren(list)) {
    const isNew = item.id.clock >= (beforeState.get(item.id.client) ?? 0)
    if (item.deleted && (isNew || !Y.isDeleted(deleteSet, item.id))) continue
    if (!item.deleted && !isNew) hunk = undefined
    else if (!hunk) hunks.push((hunk = { index, remove: 0, insert: [] }))
    if (item.deleted) hunk!.remove += item.length
    if (isNew) for (const entry of item.content.getContent()) hunk!.insert.push(entry)
    else index += item.length
  }
  return { hunks, length: list.length }
}

export const SURROGATE = /[\uD800-\uDFFF]/

/** Whether a transaction put a character outside the Basic Multilingual Plane into any text. */
export function insertsSurrogates({ doc, beforeState, afterState }: Y.Transaction): boolean {
  for (const [client, end] of afterState) {
    const start = beforeState.get(client) ?? 0
    if (start === end) continue
    const structs = doc.store.clients.get(client)!
    for (let index = Y.findIndexSS(structs, start); index < structs.length; index++) {
      const content = (structs[index] as Y.Item).content
      if (content instanceof Y.ContentString && SURROGATE.test(content.str)) return true
    }
  }
  return false
}
