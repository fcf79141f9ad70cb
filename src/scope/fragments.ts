import { contentOf } from '../model/edits.js'
import type { Node } from '../model/node.js'
import { heldToWire } from '../model/values.js'
import type { ModelField } from '../schema/definition.js'
import { uuidOf } from '../schema/ids.js'
import type { Json } from '../schema/json.js'
import { syncedChildren } from './enrolment.js'

/** A new object with all of its synced fields, or the fields of an object that changed. */
export interface Fragment {
  type: 'add' | 'change'
  uuid: string
  clsName: string
  properties: Record<string, Json>
}

export function fragmentOf(
  type: Fragment['type'],
  node: Node,
  fields: Iterable<ModelField>,
  read: (node: Node, field: ModelField) => unknown = contentOf,
): Fragment {
  // No field can be named `__proto__`, so a plain object will do.
  const properties: Record<string, Json> = {}
  for (const field of fields) properties[field.key] = heldToWire(field, read(node, field))
  return { type, uuid: uuidOf(node.id), clsName: node.className, properties }
}

/** The root and all that it reaches through synced fields, depth first. */
export function reachableFrom(root: Node): Set<Node> {
  const reached = new Set<Node>()
  for (const pending = [root]; pending.length > 0;) {
    const node = pending.pop()!
    if (reached.has(node)) continue
    reached.add(node)
    if (node.type.definition.links.length === 0) continue
    for (const child of [...syncedChildren(node)].reverse()) pending.push(child)
  }
  return reached
}

export function snapshotOf(root: Node): Fragment[] {
  return Array.from(reachableFrom(root), (node) =>
    fragmentOf(node === root ? 'change' : 'add', node, node.type.definition.synced),
  )
}
