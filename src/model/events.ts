import type { ModelField } from '../schema/definition.js'
import type { Emitter } from '../signal.js'
import { enqueue, queueChange, queueTreeChange, treeWatchers } from './delivery.js'
import { isHeldBy, slotOf } from './graph.js'
import { modelOf } from './instances.js'
import { groupEdits, type Journal } from './journal.js'
import { cancelMoves, hasChanged, membershipOf, type Membership } from './net-change.js'
import type { Edit, Node } from './node.js'
import { expose } from './values.js'

// The one event path: a closed journal becomes calls to observers.

function send<Args extends unknown[]>(emitter: Emitter<Args> | undefined, ...args: Args): void {
  if (emitter) enqueue(() => emitter.emit(...args))
}

function concernsObservedChild(edit: Edit): boolean {
  const observed = (child: unknown): boolean => !!(child as Node | null | undefined)?.observers
  if (edit.op === 'splice') return edit.removed.some(observed) || edit.inserted.some(observed)
  return (edit.op === 'set' || edit.op === 'put') && [edit.previous, edit.value].some(observed)
}

function isHeard(edit: Edit): boolean {
  const { node, field } = edit
  if (node.observers || node.onChange || treeWatchers.count > 0) return true
  return field.target !== undefined && concernsObservedChild(edit)
}

/** The attach and detach events of a change, each kept with the link that caused it. */
class Attachments {
  readonly #byCause = new Map<Node, (() => void)[]>()

  constructor({ moved }: Journal) {
    for (const [node, { before, cause }] of moved ?? []) {
      const after = node.attachedTo
      if (before === after) continue
      const events = this.#byCause.get(cause) ?? []
      this.#byCause.set(cause, events)
      if (before) events.push(() => node.observers?.detach?.emit(before.scope))
      if (after) events.push(() => node.observers?.attach?.emit(after.scope))
    }
  }

  sendFor(cause: Node): void {
    this.#byCause.get(cause)?.forEach(enqueue)
    this.#byCause.delete(cause)
  }

  sendRest(): void {
    for (const cause of this.#byCause.keys()) this.sendFor(cause)
  }
}

/** The children whose link to a map was made or broken: one may be under several keys. */
function mapLinks(node: Node, field: ModelField, membership: Membership): Set<unknown> {
  const slot = slotOf(node, field)
  const { left, joined } = cancelMoves(field, membership)
  const gained = new Map<unknown, number>()
  for (const [child] of joined) gained.set(child, (gained.get(child) ?? 0) + 1)
  return new Set([
    ...left.map(([child]) => child).filter((child) => child && !isHeldBy(child as Node, slot)),
    ...[...gained.keys()].filter((child) => slot.counts?.get(child as Node) === gained.get(child)),
  ])
}

function sendMembership(
  node: Node,
  field: ModelField,
  edits: Edit[],
  moves: Attachments | null,
): void {
  const membership = membershipOf(node, field, edits)
  const links = field.target && field.shape === 'map' ? mapLinks(node, field, membership) : null
  const sides = [
    [membership.left, 'removedFromParent', 'collectionRemove'],
    [membership.joined, 'addedToParent', 'collectionAdd'],
  ] as const
  for (const [members, parentChannel, collectionChannel] of sides) {
    const collection = field.shape === 'value' ? undefined : node.observers?.[collectionChannel]
    for (const [held, position] of members) {
      if (field.target && held && (links?.delete(held) ?? true)) {
        const parent = (held as Node).observers?.[parentChannel]
        if (parent) enqueue(() => parent.emit(modelOf(node), field.key))
        moves?.sendFor(held as Node)
      }
      if (collection) enqueue(() => collection.emit(field.key, expose(field, held), position))
    }
  }
}

/** Queues the events of a change that has ended. */
export function publish(journal: Journal): void {
  if (!journal.moved && !journal.edits.some(isHeard)) return
  const attachments = journal.moved && new Attachments(journal)
  for (const { node, fields } of groupEdits(journal.edits)) {
    const { observers } = node
    const keys: string[] = []
    const changed: Edit[][] | undefined = node.onChange ? [] : undefined
    for (const edits of fields) {
      const { field } = edits[0]
      if (!hasChanged(node, field, edits)) continue
      changed?.push(edits)
      const isCollection = field.shape === 'list' || field.shape === 'map'
      if (
        (isCollection && (observers?.collectionAdd ?? observers?.collectionRemove)) ||
        (field.target && (attachments ?? edits.some(concernsObservedChild)))
      ) {
        sendMembership(node, field, edits, attachments)
      }
      for (const key of node.type.changedKeys[field.index]) {
        send(observers?.change, key)
        keys.push(key)
      }
    }
    if (keys.length === 0) continue
    if (changed) node.onChange?.(node, changed)
    if (observers?.queued) queueChange(node, keys)
    if (treeWatchers.count > 0) queueTreeChange(node)
  }
  attachments?.sendRest()
}
