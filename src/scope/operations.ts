import { contentOf } from '../model/edits.js'
import type { Edit, Node } from '../model/node.js'
import { heldToWire } from '../model/values.js'
import type { ModelField } from '../schema/definition.js'
import { randomId } from '../schema/ids.js'
import type { Json } from '../schema/json.js'
import { leafToWire } from '../schema/kinds.js'
import type { Anchor, CellCache, Span } from './cells.js'

// An operation says what an edit meant, as JSON, so that it can be made again on a later state.
// Values are as in fragments. docs/format.md specifies them.

export interface Creation {
  readonly op: 'create'
  readonly id: string
  readonly cls: string
  readonly shared: boolean
  /** By field suffix. */
  readonly values: Readonly<Record<string, Json>>
}

/** `expected` is the value that the author overwrote. In a map, an empty array means no entry. */
export type FieldOperation = { readonly id: string; readonly field: string } & (
  | { readonly op: 'set'; value: Json; expected?: Json }
  | { readonly op: 'put'; readonly key: string; value: Json[]; expected: Json[] }
  | { readonly op: 'add'; amount: number }
  /** With no `right`, it appends. */
  | {
      readonly op: 'link'
      readonly items: string[]
      readonly index: number
      readonly left?: string
      readonly right?: string
    }
  | { readonly op: 'unlink'; readonly items: string[] }
  /** With no `after`, it appends. */
  | { readonly op: 'insert'; readonly source: string; readonly content: Json; after?: Anchor[] }
  | { readonly op: 'delete'; spans: Span[] }
)

export type Operation = Creation | FieldOperation

/** Where the elements of each insert were written: the Yjs id of the first. */
export type Placements = Record<string, readonly [client: number, clock: number]>

export function entryToWire(field: ModelField, held: unknown): Json[] {
  if (held === undefined) return []
  return [leafToWire(field.leaf, field.target && held ? (held as Node).id : held)]
}

/** It leaves the `adopted` objects out of owned fields, since other operations move them there. */
export function creationOf(node: Node, adopted: ReadonlySet<unknown>): Creation {
  const { storedName, synced } = node.type.definition
  const values = synced.map((field) => {
    let held = contentOf(node, field)
    if (field.owned && Array.isArray(held)) held = held.filter((child) => !adopted.has(child))
    else if (field.owned && adopted.has(held)) held = null
    return [field.suffix, heldToWire(field, held)] as const
  })
  const shared = node.sharedId || node.home !== null
  return { op: 'create', id: node.id, cls: storedName, shared, values: Object.fromEntries(values) }
}

/** Call it for each edit in order, with cells that show the state before that edit. */
export function operationsOf(edit: Edit, cache: CellCache): FieldOperation[] {
  const { node, field } = edit
  const target = { id: node.id, field: field.suffix }
  switch (edit.op) {
    case 'touch':
      return []
    case 'set': {
      const value = heldToWire(field, edit.value)
      if (field.shape === 'richText') return [{ op: 'set', ...target, value }]
      return [{ op: 'set', ...target, value, expected: heldToWire(field, edit.previous) }]
    }
    case 'put': {
      const [value, expected] = [edit.value, edit.previous].map((held) => entryToWire(field, held))
      return [{ op: 'put', ...target, key: edit.key, value, expected }]
    }
    case 'add':
      return [{ op: 'add', ...target, amount: edit.amount }]
  }

  const operations: FieldOperation[] = []
  if (edit.op === 'splice' && field.target) {
    const ids = (nodes: readonly unknown[]) => nodes.map((child) => (child as Node).id)
    const [left, right] = [edit.left, edit.right].map((child) => (child as Node | undefined)?.id)
    if (edit.removed.length > 0)
      operations.push({ op: 'unlink', ...target, items: ids(edit.removed) })
    if (edit.inserted.length === 0) return operations
    return [
      ...operations,
      { op: 'link', ...target, items: ids(edit.inserted), index: edit.index, left, right },
    ]
  }

  const cells = cache.of(node.id, field)
  const [count, content] =
    edit.op === 'type' ? [edit.count, edit.text] : [edit.removed.length, edit.inserted]
  if (count > 0) {
    const spans = cells.spansAt(edit.index, count)
    for (const span of spans) cells.delete(span)
    operations.push({ op: 'delete', ...target, spans })
  }
  if (content.length > 0) {
    const source = randomId()
    const appends = edit.op === 'splice' && edit.right === undefined
    const after = appends ? undefined : cells.anchorsAt(edit.index)
    cells.insertAt(edit.index, source, content.length)
    operations.push({ op: 'insert', ...target, source, content: heldToWire(field, content), after })
  }
  return operations
}

/** Points anchors on unconfirmed inserts at the elements that those became. */
export function rebind(operations: readonly Operation[], placements: Placements): void {
  const moved = <T extends Anchor | Span>(anchor: T): T => {
    const [source, offset, ...rest] = anchor
    if (typeof source !== 'string' || !Object.hasOwn(placements, source)) return anchor
    const [client, clock] = placements[source]
    return [client, clock + offset, ...rest] as unknown as T
  }
  for (const operation of operations) {
    if (operation.op === 'insert') operation.after &&= operation.after.map(moved)
    if (operation.op === 'delete') operation.spans = operation.spans.map(moved)
  }
}

/** Names the things that an operation writes. A later one that `touches` one must follow it. */
export function claimsOf(operation: Operation): string[] {
  if (operation.op === 'create') return [operation.id]
  const key = operation.id + operation.field
  switch (operation.op) {
    case 'set':
      return [key]
    case 'put':
      return [`${key}/${operation.key}`]
    case 'add':
      return [`${key}+`]
    case 'link':
    case 'unlink':
      return operation.items.map((item) => `${key}/${item}`)
    case 'insert':
      return [operation.source]
    case 'delete':
      return []
  }
}

export function touches(operation: Operation): string[] {
  switch (operation.op) {
    case 'set':
      return [operation.id + operation.field, `${operation.id}${operation.field}+`]
    case 'add':
      return [operation.id + operation.field]
    case 'delete':
      return operation.spans.map(([source]) => String(source))
    default:
      return claimsOf(operation)
  }
}

/** The sources of the elements that an operation is anchored on. */
export function anchorSources(operation: Operation): string[] {
  const anchors =
    operation.op === 'delete' ? operation.spans : operation.op === 'insert' && operation.after
  return (anchors || []).map(([source]) => String(source))
}
