import { emptyContent } from '../document/containers.js'
import { describeValue, JetstreamError } from '../errors.js'
import type { ModelField } from '../schema/definition.js'
import { deriveId, idOf, randomId } from '../schema/ids.js'
import { leavesOf, mapLeaves } from '../schema/kinds.js'
import { assign } from './editing.js'
import { contentOf } from './edits.js'
import { makeSlot, ownerSlots } from './graph.js'
import { setId } from './instances.js'
import type { ModelType } from './model-type.js'
import { Node } from './node.js'
import { acceptContent, defaultOf } from './values.js'
import { write } from './write.js'

export function fieldNamed({ definition }: ModelType, key: string): ModelField {
  const field = definition.byKey.get(key)
  if (field) return field
  const message = `${definition.name} has no field ${describeValue(key)}`
  throw new JetstreamError('unknown-field', message, { className: definition.name, field: key })
}

export function checkValues(type: ModelType, values: unknown): Record<string, unknown> {
  if (typeof values === 'object' && values !== null && !Array.isArray(values))
    return values as never
  const { name } = type.definition
  const message = `${name}: expected an object of field values, got ${describeValue(values)}`
  throw new JetstreamError('invalid-value', message, { className: name })
}

/**
 * Gives the models of a default ids that every peer works out alike, so that peers who each make
 * the default end with one copy. Returns those models, and the ones that they hold.
 */
export function deriveDefaultIds(parentId: string, field: ModelField, held: unknown): Set<Node> {
  const reached = new Set<Node>()
  const visit = (id: string, holder: ModelField, content: unknown): void =>
    void mapLeaves(holder, content, (leaf, position) => {
      const child = leaf as Node | null
      if (!child || child.home || child.attachedTo || reached.has(child)) return
      reached.add(child)
      const { storedName, links } = child.type.definition
      if (!child.sharedId) setId(child, deriveId(id + holder.suffix, position, storedName))
      child.sharedId = true
      for (const link of links) if (!link.local) visit(child.id, link, contentOf(child, link))
    })
  if (field.target && !field.local) visit(parentId, field, held)
  return reached
}

export function newNode(type: ModelType, uuid: unknown): Node {
  const id = uuid === undefined ? randomId() : idOf(uuid)
  if (id === undefined) {
    const { name } = type.definition
    const message = `${name}.uuid: expected a uuid, got ${describeValue(uuid)}`
    throw new JetstreamError('invalid-value', message, { className: name, field: 'uuid' })
  }
  const node = new Node(type, id)
  node.sharedId = uuid !== undefined
  return node
}

/** Whether linking these is news to an observer, or takes one from its owner. */
function isEventful(field: ModelField, held: unknown): boolean {
  for (const child of leavesOf(field, held) as Iterable<Node | null>) {
    if (child?.observers) return true
    if (field.owned && child && (child.home || ownerSlots(child).length > 0)) return true
  }
  return false
}

/** Fills a new node with the given values, and with defaults for the rest. */
export function initialize(node: Node, init: Record<string, unknown>): void {
  const { name, fields, byKey } = node.type.definition
  for (const key in init) if (!byKey.has(key) && key !== 'uuid') fieldNamed(node.type, key)

  // Nothing is linked until every value has been accepted.
  const values = (node.values = new Array<unknown>(fields.length))
  let hasSlots = false
  for (const field of fields) {
    const given = init[field.key]
    const held = given === undefined ? defaultOf(name, field) : acceptContent(name, field, given)
    if (given === undefined && node.sharedId) deriveDefaultIds(node.id, field, held)
    values[field.index] = held
    hasSlots ||= !field.plain
  }
  if (!hasSlots) return

  const eventful = new Map<ModelField, unknown>()
  for (const field of fields) {
    if (field.plain) continue
    let held = values[field.index]
    if (field.target && isEventful(field, held)) {
      eventful.set(field, held)
      held = field.shape === 'value' ? null : emptyContent(field)
    }
    makeSlot(node, field, held)
  }
  if (eventful.size === 0) return
  // The subclass's constructor has not run yet, so its `validate` cannot.
  const isUnfinished = (other: Node): boolean => other === node
  write(() => eventful.forEach((held, field) => assign(node, field, held)), isUnfinished)
}
