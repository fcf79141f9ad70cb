import type { ModelField } from '../schema/definition.js'
import { plainValue, relink, slotOf } from './graph.js'
import { current } from './journal.js'
import type { Edit, EditOf, Node, Slot } from './node.js'

// Every change to what a model reads is an edit, whether a program or a peer caused it.

/** Above this, spreading items into a call could overflow the stack. */
const MOST_ARGUMENTS = 10_000

export function spliceArray(
  array: unknown[],
  index: number,
  count: number,
  items: readonly unknown[],
): void {
  if (items.length <= MOST_ARGUMENTS) return void array.splice(index, count, ...items)
  const tail = array.splice(index).slice(count)
  for (const item of items) array.push(item)
  for (const item of tail) array.push(item)
}

function typed(text: string, edit: EditOf<'type'>): string {
  return text.slice(0, edit.index) + edit.text + text.slice(edit.index + edit.count)
}

/** A field's whole held value. A list's or a map's is live, and must not be changed. */
export function contentOf(node: Node, field: ModelField): unknown {
  if (field.plain) return plainValue(node, field)
  const slot = slotOf(node, field)
  if (slot.value !== null || field.target) return slot.value
  if (slot.cache === undefined || node.home!.inForeignTransaction) {
    const stored = node.home!.read(node, field)
    slot.cache = slot.staged ? slot.staged.reduce(typed, stored as string) : stored
  }
  return slot.cache
}

function mutateText(slot: Slot, edit: EditOf<'type'>): void {
  if (slot.value !== null) {
    slot.value = typed(slot.value as string, edit)
    return
  }
  slot.stagedGrowth = (slot.staged ? slot.stagedGrowth : 0) + edit.text.length - edit.count
  ;(slot.staged ??= []).push(edit)
  // Each edit of a text with surrogate pairs reads it, so that one is worth keeping up to date.
  const keeps = slot.hasPairs && slot.cache !== undefined
  slot.cache = keeps ? typed(slot.cache as string, edit) : undefined
}

function mutateList(slot: Slot, { index, removed, inserted }: EditOf<'splice'>): void {
  spliceArray(slot.value as unknown[], index, removed.length, inserted)
  if (slot.field.target) relink(slot, removed, inserted)
}

function mutate(edit: Edit): void {
  const { node, field } = edit
  field.onEdit?.(edit as never)
  const slot = node.values[field.index] as Slot | undefined
  if (field.plain) return edit.op === 'set' ? node.keep(field, edit.value) : undefined
  if (!slot) return
  if (edit.op === 'type') return mutateText(slot, edit)
  slot.cache = undefined
  switch (edit.op) {
    case 'set':
      slot.value = edit.value
      if (field.target) relink(slot, [edit.previous], [edit.value])
      if (field.shape === 'text') {
        const undone = slot.staged?.pop()
        if (undone) slot.stagedGrowth -= undone.text.length - undone.count
        slot.hasPairs = undefined
      }
      break
    case 'add':
      slot.value = edit.previous + edit.amount
      break
    case 'put': {
      const entries = slot.value as Map<string, unknown>
      if (edit.value === undefined) entries.delete(edit.key)
      else entries.set(edit.key, edit.value)
      if (field.target) relink(slot, [edit.previous], [edit.value])
      break
    }
    case 'splice':
      mutateList(slot, edit)
  }
}

/** Makes an edit as part of the change in progress. */
export function apply(edit: Edit): void {
  current.journal!.edits.push(edit)
  mutate(edit)
}

/** The edit that takes back the last one made to its field. */
export function invert(edit: Edit): Edit {
  const { node, field } = edit
  switch (edit.op) {
    case 'set':
    case 'add':
    case 'type': {
      const state = node.values[field.index]
      const previous = field.plain ? state : (state as Slot).value
      return { op: 'set', node, field, value: edit.previous, previous }
    }
    case 'put':
      return { ...edit, silent: false, value: edit.previous, previous: edit.value }
    case 'splice':
      return { ...edit, silent: false, removed: edit.inserted, inserted: edit.removed }
    case 'touch':
      return edit
  }
}

export function applySplice(
  { node, field, value }: Slot,
  index: number,
  count: number,
  inserted: readonly unknown[],
): void {
  if (count === 0 && inserted.length === 0) return
  const items = value as unknown[]
  const removed = items.slice(index, index + count)
  const left = index > 0 ? items[index - 1] : undefined
  apply({ op: 'splice', node, field, index, removed, inserted, left, right: items[index + count] })
}

/** As a removal and an insert, but it shifts only the items in between, and keeps the link. */
export function applyMove(slot: Slot, from: number, to: number): void {
  const { node, field } = slot
  const items = slot.value as unknown[]
  const moved = [items[from]]
  const editAt = (index: number, removed: unknown[], inserted: unknown[]): void => {
    const [left, right] = [index > 0 ? items[index - 1] : undefined, items[index + 1]]
    const edit: Edit = { op: 'splice', node, field, index, removed, inserted, left, right }
    current.journal!.edits.push(edit)
    field.onEdit?.(edit as never)
  }
  editAt(from, moved, [])
  for (let index = from; index < to; index++) items[index] = items[index + 1]
  for (let index = from; index > to; index--) items[index] = items[index - 1]
  items[to] = moved[0]
  editAt(to, [], moved)
  slot.cache = undefined
}

/** Takes back the edits after the first `count`, as if they had never been made. */
export function rollBack(count: number): void {
  const { edits } = current.journal!
  while (edits.length > count) mutate(invert(edits.pop()!))
}

/** Runs `read` on the state from before the change in progress. */
export function beforeEdits<T>(read: () => T): T {
  const edits = [...current.journal!.edits]
  rollBack(0)
  try {
    return read()
  } finally {
    for (const edit of edits) apply(edit)
  }
}
