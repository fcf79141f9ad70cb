import { assign } from '../../../src/model/editing.js'
import { indexLinks } from '../../../src/model/graph.js'
import { nodeOf } from '../../../src/model/instances.js'
import type { ModelType } from '../../../src/model/model-type.js'
import type { Node } from '../../../src/model/node.js'
import { validateNew } from '../../../src/model/validation.js'
import { acceptContent, acceptLeaf } from '../../../src/model/values.js'
import { fieldNamed } from '../../../src/model/construction.js'
import { uuidOf } from '../../../src/schema/ids.js'
import { isPlainObject } from '../../../src/schema/json.js'
import { engineAround } from '../records/finder.js'
import { derivedIdOf, idFieldOf, keyOf, keyOfId } from '../records/identity.js'
import type { Members } from './members.js'

// Turns what a program adds to a collection into nodes. Call these inside a change.

export function makeNode({ ctor }: ModelType, values: unknown): Node {
  return nodeOf(new (ctor as new (values: unknown) => object)(values))
}

function setValues(node: Node, values: Record<string, unknown>): Node {
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined || name === 'uuid') continue
    const field = fieldNamed(node.type, name)
    if (field === idFieldOf(node.type)) continue
    assign(node, field, acceptContent(node.className, field, value))
  }
  return node
}

/** Values with an id stand for a record, so they get the object that a fetch would give. */
function nodeForRecord(
  { slot }: Members,
  type: ModelType,
  key: string,
  values: Record<string, unknown>,
): Node {
  const id = derivedIdOf(type, key)
  const engine = engineAround(slot.node)
  const stored = engine?.projection.resolve(id)
  if (!engine || !stored) return makeNode(type, { uuid: uuidOf(id), ...values })
  indexLinks(engine)
  const isCurrent = stored.attachedTo === engine && keyOf(stored) === key
  return isCurrent ? setValues(stored, values) : makeNode(type, values)
}

/** One node for each id. A given model takes the place of a member with its id if `replaces`. */
export function nodesFor(
  members: Members,
  type: ModelType,
  additions: readonly unknown[],
  replaces: boolean,
): Node[] {
  const { slot } = members
  const idField = idFieldOf(type)!
  const earlier = new Map<string | undefined, Node>()
  const fromValues = (values: Record<string, unknown>): Node => {
    const key = keyOfId(idField, values[idField.key])
    if (key === undefined) return makeNode(type, values)
    const known = earlier.get(key) ?? members.find(key)
    return known ? setValues(known, values) : nodeForRecord(members, type, key, values)
  }
  const fromModel = (model: unknown): Node => {
    const given = acceptLeaf(slot.node.className, slot.field, model) as Node
    const key = keyOf(given)
    if (key === undefined) return given
    return earlier.get(key) ?? (replaces ? undefined : members.find(key)) ?? given
  }
  return additions.map((addition) => {
    const node = isPlainObject(addition) ? fromValues(addition) : fromModel(addition)
    earlier.set(keyOf(node), node)
    if (!node.home && !members.holds(node)) validateNew(node)
    return node
  })
}
