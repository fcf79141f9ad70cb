import { diffSequences, diffText } from '../diff.js'
import { SURROGATE } from '../document/changes.js'
import type { ModelField } from '../schema/definition.js'
import { sameValue } from '../schema/json.js'
import { apply, applySplice, contentOf } from './edits.js'
import { indexLinks, isHeldBy, ownerSlots, plainValue, slotOf } from './graph.js'
import type { Node, Slot } from './node.js'
import { identityOf } from './values.js'

// Turns what a program asks for, in held values, into edits. Call these inside a change.

/** Takes a node out of a reference, a list, or every key of a map. */
export function removeFrom(slot: Slot, child: Node): void {
  const { node, field, value } = slot
  if (!isHeldBy(child, slot)) return
  if (field.shape === 'value') return setValue(node, field, null)
  if (field.shape === 'list') return applySplice(slot, (value as Node[]).indexOf(child), 1, [])
  for (const [key, held] of [...(value as Map<string, unknown>)]) {
    if (held === child) putEntry(slot, key, undefined)
  }
}

function takeFromOwners(slot: Slot, child: Node): void {
  if (isHeldBy(child, slot)) return
  if (child.home) indexLinks(child.home)
  for (const owner of ownerSlots(child)) removeFrom(owner, child)
}

/** Sets a plain value, a reference, a counter or a rich text. */
export function setValue(node: Node, field: ModelField, value: unknown): void {
  if (field.plain) {
    const previous = plainValue(node, field)
    if (!sameValue(previous, value)) apply({ op: 'set', node, field, value, previous })
    return
  }
  if (sameValue(contentOf(node, field), value)) return
  const slot = slotOf(node, field)
  if (field.owned && value) takeFromOwners(slot, value as Node)
  apply({ op: 'set', node, field, value, previous: slot.value })
}

export function increment(slot: Slot, amount: number): void {
  const { node, field } = slot
  const previous = slot.value as number
  if (!Number.isFinite(previous + amount)) {
    throw node.error('invalid-value', `adding ${amount} to ${previous} would overflow`, field)
  }
  if (amount !== 0) apply({ op: 'add', node, field, amount, previous })
}

/** Sets a key of a map, or removes it if `value` is undefined. */
export function putEntry(slot: Slot, key: string, value: unknown): void {
  const { node, field } = slot
  const previous = (slot.value as Map<string, unknown>).get(key)
  if (!sameValue(previous, value)) apply({ op: 'put', node, field, key, value, previous })
}

/** In a list of models, items that are already elsewhere in it are moved. */
export function spliceList(
  slot: Slot,
  index: number,
  count: number,
  inserted: readonly unknown[],
): void {
  if (!slot.field.target) return applySplice(slot, index, count, inserted)
  const items = slot.value as Node[]
  let start = index
  for (const child of inserted as Node[]) {
    if (slot.field.owned) takeFromOwners(slot, child)
    if (!isHeldBy(child, slot)) continue
    const position = items.indexOf(child)
    if (position >= start && position < start + count) continue
    applySplice(slot, position, 1, [])
    if (position < start) start--
  }
  applySplice(slot, start, count, inserted)
}

export function replaceList(slot: Slot, items: readonly unknown[]): void {
  const identities = (list: readonly unknown[]) => list.map((item) => identityOf(slot.field, item))
  const hunks = diffSequences(identities(slot.value as unknown[]), identities(items))
  // All removals come first, so that a moved model is never in the list twice.
  for (const { index, remove } of hunks) applySplice(slot, index, remove, [])
  let shift = 0
  for (const { index, remove, insert } of hunks.reverse()) {
    const start = index + shift
    spliceList(slot, start, 0, items.slice(start, start + insert.length))
    shift += insert.length - remove
  }
}

export function textLength(slot: Slot): number {
  if (slot.value !== null) return (slot.value as string).length
  return slot.node.home!.textLength(slot) + (slot.staged ? slot.stagedGrowth : 0)
}

/** Whether a position lies between the halves of a surrogate pair, which Yjs would destroy. */
export function splitsPair(slot: Slot, index: number): boolean {
  slot.hasPairs ??= SURROGATE.test(contentOf(slot.node, slot.field) as string)
  if (!slot.hasPairs) return false
  return ((contentOf(slot.node, slot.field) as string).charCodeAt(index) & 0xfc00) === 0xdc00
}

export function spliceText(slot: Slot, index: number, count: number, text: string): void {
  if (count === 0 && text === '') return
  const { node, field } = slot
  if (slot.hasPairs === false && SURROGATE.test(text)) slot.hasPairs = true
  apply({ op: 'type', node, field, index, count, text, previous: slot.value as string | null })
}

/** Gives any field a whole value, editing only what differs. */
export function assign(node: Node, field: ModelField, held: unknown): void {
  if (field.shape === 'list') return replaceList(slotOf(node, field), held as unknown[])
  if (field.shape === 'text') {
    const hunks = diffText(contentOf(node, field) as string, held as string)
    for (const hunk of hunks) spliceText(slotOf(node, field), hunk.index, hunk.remove, hunk.insert)
  } else if (field.shape === 'map') {
    const slot = slotOf(node, field)
    const entries = held as Map<string, unknown>
    for (const key of [...(slot.value as typeof entries).keys()]) {
      if (!entries.has(key)) putEntry(slot, key, undefined)
    }
    for (const [key, value] of entries) putEntry(slot, key, value)
  } else {
    setValue(node, field, held)
  }
}
