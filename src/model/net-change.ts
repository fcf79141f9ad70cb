import type { ModelField } from '../schema/definition.js'
import { sameValue } from '../schema/json.js'
import { contentOf, spliceArray } from './edits.js'
import type { Edit, EditOf, Node } from './node.js'
import { identityOf } from './values.js'

// What a series of edits to one field comes to, seen from the state after them.

/** A held value with its index in a list, or its key in a map. */
export type Member = readonly [held: unknown, position: number | string]

export interface Membership {
  readonly left: readonly Member[]
  readonly joined: readonly Member[]
}

/** The part of a list that edits touched, before and after them, so that the rest is not copied. */
function stretchOf(items: readonly unknown[], edits: readonly EditOf<'splice'>[]) {
  const latestFirst = edits.toReversed()
  let [length, start, tail] = [items.length, Infinity, Infinity]
  for (const { index, removed, inserted } of latestFirst) {
    start = Math.min(start, index)
    tail = Math.min(tail, length - index - inserted.length)
    length += removed.length - inserted.length
  }
  const after = items.slice(start, items.length - tail)
  const before = [...after]
  for (const { index, removed, inserted } of latestFirst) {
    spliceArray(before, index - start, inserted.length, removed)
  }
  return { start, before, after }
}

function changesList(items: readonly unknown[], edits: readonly EditOf<'splice'>[]): boolean {
  const growth = edits.reduce((sum, edit) => sum + edit.inserted.length - edit.removed.length, 0)
  if (growth !== 0) return true
  const { before, after } = stretchOf(items, edits)
  return !sameValue(before, after)
}

function entriesBefore(edits: readonly EditOf<'put'>[]): Map<string, unknown> {
  const before = new Map<string, unknown>()
  for (const { key, previous } of edits) if (!before.has(key)) before.set(key, previous)
  return before
}

export function hasChanged(node: Node, field: ModelField, edits: readonly Edit[]): boolean {
  const [first] = edits
  if (first.op === 'touch' || (edits.length === 1 && field.shape !== 'text')) return true
  if (first.op === 'splice') {
    return changesList(contentOf(node, field) as unknown[], edits as EditOf<'splice'>[])
  }
  if (first.op === 'put') {
    const entries = contentOf(node, field) as Map<string, unknown>
    const before = [...entriesBefore(edits as EditOf<'put'>[])]
    return before.some(([key, previous]) => !sameValue(previous, entries.get(key)))
  }
  // The content of a text is unknown if it was the document's.
  if (first.previous === null && field.shape !== 'value') return true
  return !sameValue(first.previous, contentOf(node, field))
}

/** The members of `side` that are left once each member of `other` has cancelled an equal one. */
function unmatched(field: ModelField, side: readonly Member[], other: readonly Member[]): Member[] {
  if (side.length === 0 || other.length === 0) return [...side]
  const counts = new Map<unknown, number>()
  for (const [held] of other) {
    const identity = identityOf(field, held)
    counts.set(identity, (counts.get(identity) ?? 0) + 1)
  }
  return side.filter(([held]) => {
    const identity = identityOf(field, held)
    const count = counts.get(identity) ?? 0
    counts.set(identity, count - 1)
    return count <= 0
  })
}

/** Members that only moved are in neither side. */
export function cancelMoves(field: ModelField, { left, joined }: Membership): Membership {
  return { left: unmatched(field, left, joined), joined: unmatched(field, joined, left) }
}

function listMembership(node: Node, field: ModelField, edits: EditOf<'splice'>[]): Membership {
  const placed = (items: readonly unknown[], start: number): Member[] =>
    items.map((held, offset) => [held, start + offset])
  const net = cancelMoves(field, {
    left: edits.flatMap((edit) => placed(edit.removed, edit.index)),
    joined: edits.flatMap((edit) => placed(edit.inserted, edit.index)),
  })
  const { collectionAdd, collectionRemove } = node.observers ?? {}
  const needsPositions = edits.length > 1 && (collectionAdd ?? collectionRemove)
  if (!needsPositions || net.left.length + net.joined.length === 0) return net

  const { start, before, after } = stretchOf(contentOf(node, field) as unknown[], edits)
  return cancelMoves(field, { left: placed(before, start), joined: placed(after, start) })
}

/** What left and joined a reference, a list or a map. */
export function membershipOf(node: Node, field: ModelField, all: readonly Edit[]): Membership {
  const edits = all.filter((edit) => edit.op !== 'touch')
  if (field.shape === 'list') return listMembership(node, field, edits as EditOf<'splice'>[])
  const left: Member[] = []
  const joined: Member[] = []
  const compare = (key: string, before: unknown, after: unknown): void => {
    if (sameValue(before, after)) return
    if (before !== undefined) left.push([before, key])
    if (after !== undefined) joined.push([after, key])
  }
  if (field.shape === 'map') {
    const before = entriesBefore(edits as EditOf<'put'>[])
    const entries = before.size > 0 ? (contentOf(node, field) as Map<string, unknown>) : before
    for (const [key, previous] of before) compare(key, previous, entries.get(key))
  } else if (edits[0]?.op === 'set') {
    compare('', edits[0].previous ?? undefined, contentOf(node, field) ?? undefined)
  }
  return { left, joined }
}
