import { contentOf } from '../model/edits.js'
import { indexLinks, loadFields, parentSlots, settle } from '../model/graph.js'
import { verifyInstance } from '../model/instances.js'
import type { Edit, Home, Node, Slot } from '../model/node.js'
import { validateNew } from '../model/validation.js'
import { leavesOf } from '../schema/kinds.js'
import type { Catalog } from './catalog.js'
import type { Projection } from './projection.js'

// How objects come to have a scope as their home, and cease to.

/** The nodes that an edit puts into its field. */
export function linkedBy(edit: Edit): readonly unknown[] {
  if (!edit.field.target) return []
  return edit.op === 'splice' ? edit.inserted : 'value' in edit ? [edit.value] : []
}

/** The nodes that an edit takes out of its field. */
export function unlinkedBy(edit: Edit): readonly unknown[] {
  if (!edit.field.target) return []
  return edit.op === 'splice' ? edit.removed : 'previous' in edit ? [edit.previous] : []
}

export function* syncedChildren(node: Node): Iterable<Node> {
  for (const field of node.type.definition.links) {
    if (field.local) continue
    for (const child of leavesOf(field, contentOf(node, field))) if (child) yield child as Node
  }
}

/** The objects that these edits bring into the document. */
export function findCreated(home: Home, edits: readonly Edit[]): Node[] {
  let created: Set<Node> | undefined
  const include = (child: unknown): void => {
    if (child && (child as Node).home !== home) (created ??= new Set()).add(child as Node)
  }
  for (const edit of edits) if (edit.field.target) linkedBy(edit).forEach(include)
  if (!created) return []
  for (const node of created) {
    if (node.type.definition.links.length === 0) continue
    for (const child of syncedChildren(node)) include(child)
  }
  return [...created]
}

/**
 * The edits by which new objects took others into their owned fields, as a constructor does. A
 * layer has to make those moves again, like any other, when what lies under it changes.
 */
export function findAdoptions(edits: readonly Edit[], created: readonly Node[]): Edit[] {
  const owned = created.flatMap((node) =>
    node.type.definition.links.filter((field) => field.owned).map((field) => ({ node, field })),
  )
  if (owned.length === 0) return []
  const bornInPlace = new Set<unknown>(created)
  for (const edit of edits) {
    if (edit.field.owned) for (const child of linkedBy(edit)) bornInPlace.delete(child)
  }
  return owned.flatMap(({ node, field }): Edit[] => {
    const value = contentOf(node, field)
    if (field.shape === 'value') {
      const isAdopted = value !== null && !bornInPlace.has(value)
      return isAdopted ? [{ op: 'set', node, field, value, previous: null }] : []
    }
    const items = value as Node[]
    const splices: Edit[] = []
    for (let index = 0; index < items.length; index++) {
      let end = index
      while (end < items.length && !bornInPlace.has(items[end])) end++
      if (end === index) continue
      const [left, right, inserted] = [items[index - 1], items[end], items.slice(index, end)]
      splices.push({ op: 'splice', node, field, index, removed: [], inserted, left, right })
      index = end
    }
    return splices
  })
}

/** Throws unless each of these can be stored as a new object that every peer reads alike. */
export function checkCreated(
  home: Home,
  projection: Projection,
  catalog: Catalog,
  created: readonly Node[],
): void {
  let sharedIds: Set<string> | undefined
  for (const node of created) {
    verifyInstance(node)
    if (!catalog.has(node.type)) {
      throw node.error(
        'unknown-class',
        "peers could not read this class. Add it to the scope's models",
      )
    }
    if (node.attachedTo && node.attachedTo !== home) {
      throw node.error('wrong-scope', 'this object is attached to another scope. Detach it first')
    }
    if (node.sharedId || node.home) {
      if (sharedIds?.has(node.id) || isTaken(home, projection, node)) {
        throw node.error('duplicate-uuid', 'the scope has another object with this uuid')
      }
      ;(sharedIds ??= new Set()).add(node.id)
    }
    validateNew(node)
  }
}

/** A removed object of the same class gives up its id to a new one. */
function isTaken(home: Home, projection: Projection, node: Node): boolean {
  const twin = projection.resolve(node.id)
  if (!twin) return projection.reader.has(node.id)
  indexLinks(home)
  settle()
  return twin.attachedTo === home || twin.type.definition !== node.type.definition
}

/** Makes nodes free of their document, with all of their values. Returns its slots that held them. */
export function release(nodes: readonly Node[]): Slot[] {
  for (const node of nodes) {
    loadFields(node)
    for (const field of node.type.definition.synced) {
      if (field.shape !== 'text' && field.shape !== 'richText') continue
      const slot = node.values[field.index] as Slot
      slot.value = contentOf(node, field)
      slot.staged = null
    }
  }
  const homes = nodes.map((node) => node.home!)
  nodes.forEach((node, position) => {
    homes[position].nodes.delete(node.id)
    node.home = null
    node.attachedTo?.guests.add(node)
  })
  return nodes.flatMap((node, position) =>
    [...parentSlots(node)].filter(
      (slot) => slot.node.home === homes[position] && !slot.field.local,
    ),
  )
}

/** Gives new nodes their home. Returns the slots, in any scope, that must be read again. */
export function enrol(home: Home, created: readonly Node[]): Slot[] {
  const leaving: Node[] = []
  for (const node of created) {
    if (node.home) {
      node.sharedId = true
      leaving.push(node)
    }
    const twin = node.sharedId && home.nodes.get(node.id)
    if (twin) leaving.push(twin)
  }
  const outdated = leaving.length > 0 ? release(leaving) : []
  for (const node of created) {
    node.home = home
    home.nodes.set(node.id, node)
  }
  home.guests.remove(created)
  return outdated
}
