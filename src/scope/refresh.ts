import { simpleDiffArray } from 'lib0/diff'
import type * as Y from 'yjs'
import type { ArrayDelta } from '../document/changes.js'
import { decodeLeaf } from '../document/records.js'
import { treeWatchers } from '../model/delivery.js'
import { assign, putEntry } from '../model/editing.js'
import { apply, applySplice } from '../model/edits.js'
import { isHeldBy } from '../model/graph.js'
import type { Node, Slot } from '../model/node.js'
import type { ModelField } from '../schema/definition.js'
import { sameValue } from '../schema/json.js'
import { keyOf, type Projection } from './projection.js'

// Brings what models read in line with the document, by edits that observers then hear of.

/** `settled` says that the document holds no change which is still to be taken in. */
export function refreshField(
  projection: Projection,
  node: Node,
  field: ModelField,
  settled: boolean,
): void {
  const state = node.values[field.index]
  if (state === undefined) {
    if (treeWatchers.count > 0) apply({ op: 'touch', node, field })
    return
  }
  const slot = state as Slot
  if (field.shape === 'text' || field.shape === 'richText') {
    if (slot.value === null) apply({ op: 'touch', node, field })
    else apply({ op: 'set', node, field, value: null, previous: slot.value })
  } else if (field.shape === 'list') {
    const { items, exact } = projection.readList(node, field)
    const { index, remove, insert } = simpleDiffArray(slot.value as unknown[], items, sameValue)
    applySplice(slot, index, remove, insert)
    slot.exact = exact && settled
  } else if (field.shape === 'map') {
    assign(node, field, projection.read(node, field))
  } else {
    const value = projection.read(node, field)
    const previous = field.plain ? state : slot.value
    if (!sameValue(previous, value)) apply({ op: 'set', node, field, value, previous })
  }
}

export function refreshNode(projection: Projection, node: Node, settled: boolean): void {
  for (const field of node.type.definition.synced) refreshField(projection, node, field, settled)
}

interface ListDelta extends ArrayDelta {
  /** The ids of the objects that changed owner along with it. */
  readonly moves: ReadonlySet<string>
}

interface MapDelta {
  readonly map: Y.Map<unknown>
  readonly keys: ReadonlySet<string>
}

export type Delta = ListDelta | MapDelta

/** Applies a delta without reading the whole field. Returns false if the merge rules are needed. */
export function applyDelta(projection: Projection, slot: Slot, delta: Delta): boolean {
  return 'map' in delta
    ? applyMapDelta(projection, slot, delta)
    : applyListDelta(projection, slot, delta)
}

function applyMapDelta(projection: Projection, slot: Slot, { map, keys }: MapDelta): boolean {
  const { node, field } = slot
  // A key that is gone from the Yjs map uncovers the field's initial content.
  for (const key of keys) if (!map.has(key)) return false
  for (const key of keys) {
    const entry = map.get(key)
    const held =
      entry === undefined ? entry : projection.holdLeaf(node, field, decodeLeaf(field.leaf, entry))
    putEntry(slot, key, held)
  }
  return true
}

function applyListDelta(projection: Projection, slot: Slot, delta: ListDelta): boolean {
  const { node, field } = slot
  const items = slot.value as unknown[]
  const growth = delta.hunks.reduce((sum, hunk) => sum + hunk.insert.length - hunk.remove, 0)
  if (!slot.exact || items.length + growth !== delta.length) return false

  const inserts = delta.hunks.map(({ insert }) =>
    insert.map((entry) => projection.holdLeaf(node, field, decodeLeaf(field.leaf, entry))),
  )
  const inserted = inserts.flat()
  if (inserted.includes(undefined)) return false
  if (field.target) {
    const removed = new Set(
      delta.hunks.flatMap(({ index, remove }) => items.slice(index, index + remove)),
    )
    const stays = (child: Node | undefined) => child && isHeldBy(child, slot) && !removed.has(child)
    const belongs = (id: string) => !field.owned || projection.ownership.ownerOf(id) === keyOf(slot)
    for (const id of field.owned ? delta.moves : []) {
      if (stays(node.home!.nodes.get(id)) && !belongs(id)) return false
    }
    const counts = (child: Node): boolean => !stays(child) && belongs(child.id)
    if (new Set(inserted).size < inserted.length || !(inserted as Node[]).every(counts))
      return false
  }

  // All removals come first, so that a moved model is never in the list twice.
  for (const { index, remove } of delta.hunks.toReversed()) applySplice(slot, index, remove, [])
  let shift = 0
  delta.hunks.forEach(({ index, remove }, position) => {
    applySplice(slot, index + shift, 0, inserts[position])
    shift += inserts[position].length - remove
  })
  return true
}
