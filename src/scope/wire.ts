import { describeValue } from '../errors.js'
import type { Node } from '../model/node.js'
import { acceptContent, acceptLeaf, expectedOf, fitsTarget, invalidValue } from '../model/values.js'
import type { ModelField } from '../schema/definition.js'
import { leafFromWire, WIRE_FORMS } from '../schema/kinds.js'

/** Finds the object that a reference names. Undefined leaves the reference out. */
export type Lookup = (id: string, field: ModelField) => Node | undefined

/** The held form of a leaf as a fragment has it. It leaves `.check()` to validation. */
export function leafFromFragment(
  className: string,
  field: ModelField,
  wire: unknown,
  lookup: Lookup,
): unknown {
  const value = leafFromWire(field.leaf, wire)
  if (value === undefined) {
    const expected = WIRE_FORMS[field.leaf] ?? expectedOf(field)
    throw invalidValue(className, field, expected, describeValue(wire))
  }
  if (!field.target || value === null) {
    return acceptLeaf(
      className,
      field.leafChecks ? { ...field, leafChecks: undefined } : field,
      value,
    )
  }
  const node = lookup(value as string, field)
  if (node && !fitsTarget(field, node)) {
    throw invalidValue(className, field, expectedOf(field), `an instance of ${node.className}`)
  }
  return node ?? (field.shape === 'value' ? null : undefined)
}

export function contentFromFragment(
  className: string,
  field: ModelField,
  wire: unknown,
  lookup: Lookup,
): unknown {
  return acceptContent(className, field, wire, (_className, _field, leaf) =>
    leafFromFragment(className, field, leaf, lookup),
  )
}
