import { contentOf } from '../../../src/model/edits.js'
import type { Node } from '../../../src/model/node.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { mapLeaves, sortedEntries } from '../../../src/schema/kinds.js'
import { findSettings, idFieldOf, keyOf, recordFields } from './identity.js'
import { writeLeaf } from './leaves.js'
import { findLedger } from './ledger.js'

/** The keys of a node's record that its class does not declare. */
export function undeclaredOf(node: Node): Record<string, unknown> | null {
  const field = findSettings(node.type.ctor)?.undeclared
  const kept = field ? contentOf(node, field) : findLedger(node)?.undeclared
  return (kept ?? null) as Record<string, unknown> | null
}

/** A record that contains itself is named by its id the second time. */
function backReference(node: Node): object {
  const field = idFieldOf(node.type)
  if (field && keyOf(node) !== undefined) return { [field.key]: contentOf(node, field) }
  throw node.error('invalid-value', 'it contains itself and has no id. Override serialize')
}

function valueOf(node: Node, field: ModelField, path: readonly Node[]): unknown {
  const value = mapLeaves(field, contentOf(node, field), (held) => {
    if (!field.target || held === null) return writeLeaf(field, held)
    const child = held as Node
    return path.includes(child) ? backReference(child) : recordOf(child, undefined, path)
  })
  return value instanceof Map ? Object.fromEntries(sortedEntries(value)) : value
}

/** The whole record, or `only` some of its fields. A new one has no id key. */
export function recordOf(
  node: Node,
  only?: readonly ModelField[],
  above: readonly Node[] = [],
): Record<string, unknown> {
  const path = [...above, node]
  const unknownId = keyOf(node) === undefined ? idFieldOf(node.type) : undefined
  const fields = (only ?? recordFields(node.type)).filter((field) => field !== unknownId)
  return {
    ...(only ? null : undeclaredOf(node)),
    ...Object.fromEntries(fields.map((field) => [field.key, valueOf(node, field, path)])),
  }
}
