import type { ModelField } from '../schema/definition.js'
import { leavesOf } from '../schema/kinds.js'
import { current } from './journal.js'
import { Slot, type Home, type Node } from './node.js'
import { removeUnreachable, type Graph } from './reachability.js'
import { defaultOf } from './values.js'

// The links between nodes, loaded as fields are first read, and which nodes they attach.

const NO_SLOTS: readonly Slot[] = []

export function parentSlots({ parents }: Node): Iterable<Slot> {
  if (parents === null) return NO_SLOTS
  return parents instanceof Set ? parents : [parents]
}

export function isHeldBy({ parents }: Node, slot: Slot): boolean {
  return parents === slot || (parents instanceof Set && parents.has(slot))
}

export function ownerSlots(node: Node): readonly Slot[] {
  const { parents } = node
  if (parents instanceof Set) return [...parents].filter((slot) => slot.field.owned)
  return parents?.field.owned ? [parents] : NO_SLOTS
}

function addParent(child: Node, slot: Slot): void {
  if (slot.field.shape === 'map') {
    slot.counts ??= new Map()
    slot.counts.set(child, (slot.counts.get(child) ?? 0) + 1)
  }
  const { parents } = child
  if (parents === null) child.parents = slot
  else if (parents instanceof Set) parents.add(slot)
  else if (parents !== slot) child.parents = new Set([parents, slot])
}

/** Returns whether the link is gone: a map may still hold the child under another key. */
function removeParent(child: Node, slot: Slot): boolean {
  const count = slot.counts?.get(child) ?? 1
  if (count > 1) {
    slot.counts!.set(child, count - 1)
    return false
  }
  slot.counts?.delete(child)
  if (child.parents === slot) child.parents = null
  else if (child.parents instanceof Set) child.parents.delete(slot)
  return true
}

function targetsOf(slot: Slot): Iterable<Node | null> {
  return leavesOf(slot.field, slot.value) as Iterable<Node | null>
}

/** Gives a node that has no slot for the field one with this content. */
export function makeSlot(node: Node, field: ModelField, held: unknown): Slot {
  const slot = new Slot(node, field)
  if (held === undefined) node.home!.load(slot)
  else slot.value = held
  node.keep(field, slot)
  if (field.target) for (const child of targetsOf(slot)) if (child) addParent(child, slot)
  return slot
}

function loadSlot(node: Node, field: ModelField): Slot {
  const loaded = node.values[field.index] as Slot | undefined
  return loaded ?? makeSlot(node, field, field.local ? defaultOf(node.className, field) : undefined)
}

export function slotOf(node: Node, field: ModelField): Slot {
  const loaded = node.values[field.index] as Slot | undefined
  if (loaded) return loaded
  const slot = loadSlot(node, field)
  if (field.target && node.attachedTo) {
    for (const child of targetsOf(slot)) if (child) attach(child, node.attachedTo)
  }
  return slot
}

export function plainValue(node: Node, field: ModelField): unknown {
  if (node.values[field.index] === undefined) {
    if (field.local) node.keep(field, defaultOf(node.className, field))
    else node.home!.loadPlain(node)
  }
  return node.values[field.index]
}

export function loadFields(node: Node): void {
  for (const field of node.type.definition.fields) {
    if (field.plain) plainValue(node, field)
    else slotOf(node, field)
  }
}

function childrenOf(node: Node, load: boolean): Node[] {
  const children: Node[] = []
  for (const field of node.type.definition.links) {
    const slot = load ? loadSlot(node, field) : (node.values[field.index] as Slot | undefined)
    if (slot) for (const child of targetsOf(slot)) if (child) children.push(child)
  }
  return children
}

export function setAttachment(node: Node, home: Home | null, cause: Node): void {
  const { journal } = current
  if (journal && node.observers) {
    journal.moved ??= new Map()
    const before = journal.moved.has(node) ? journal.moved.get(node)!.before : node.attachedTo
    journal.moved.delete(node)
    journal.moved.set(node, { before, cause })
  }
  const left = node.attachedTo
  node.attachedTo = home
  left?.guests.remove([node])
  if (home && node.home !== home) home.guests.add(node)
}

export function attach(top: Node, home: Home): void {
  let pending: Node[] | undefined
  for (let node: Node | undefined = top; node; node = pending?.pop()) {
    if (node.attachedTo === home) continue
    if (node.attachedTo) settle()
    if (node.attachedTo) {
      throw node.error('wrong-scope', 'this object is attached to another scope. Detach it first')
    }
    setAttachment(node, home, top)
    if (node.type.definition.links.length === 0) continue
    pending ??= []
    const children = childrenOf(node, home.indexed || node.home !== home)
    for (let index = children.length - 1; index >= 0; index--) pending.push(children[index])
  }
}

/** Loads every link below the root, so that each attached node knows all of its parents. */
export function indexLinks(home: Home): boolean {
  if (home.indexed) return false
  home.indexed = true
  for (const node of [...home.nodes.values(), ...home.guests.all()]) {
    if (node.attachedTo !== home) continue
    for (const field of node.type.definition.links) slotOf(node, field)
  }
  return true
}

/** Makes sure that every link to and below the node is loaded. */
export function loadLinksAround(node: Node): void {
  if (node.attachedTo) return void indexLinks(node.attachedTo)
  const reached = new Set([node])
  for (const member of reached) {
    if (member.attachedTo) indexLinks(member.attachedTo)
    else for (const child of childrenOf(member, true)) reached.add(child)
  }
}

/** Changes which nodes a slot holds. All parents are updated before attaching, which may throw. */
export function relink(slot: Slot, removed: Iterable<unknown>, added: Iterable<unknown>): void {
  for (const child of removed as Iterable<Node | null | undefined>) {
    if (child && removeParent(child, slot) && child.attachedTo) {
      current.journal!.unlinked.push(child)
    }
  }
  const children = added as Iterable<Node | null | undefined>
  for (const child of children) if (child) addParent(child, slot)
  const home = slot.node.attachedTo
  if (home) for (const child of children) if (child) attach(child, home)
}

const attachedGraph: Graph<Node> = {
  *parentsOf(node) {
    for (const slot of parentSlots(node)) {
      if (slot.node.attachedTo === node.attachedTo) yield slot.node
    }
  },
  childrenOf: (node) => childrenOf(node, false),
  isMember: (node) => node.attachedTo !== null,
  isRoot: (node) => node.attachedTo?.root === node,
  remove: (node, cause) => setAttachment(node, null, cause),
  completeLinks: (node) => indexLinks(node.attachedTo!),
}

/** Detaches what the change in progress has cut off. Until then, an object may be linked again. */
export function settle(): void {
  const { journal } = current
  if (!journal || journal.unlinked.length === 0) return
  const { unlinked } = journal
  journal.unlinked = []
  removeUnreachable(attachedGraph, unlinked)
}
