import { describeValue } from '../../src/errors.js'
import { invalidValue } from '../../src/model/values.js'
import type { ModelField } from '../../src/schema/definition.js'
import type { Json } from '../../src/schema/json.js'
import { leafFromWire, type StoredField } from '../../src/schema/kinds.js'

/** Which of Jetstream's two clients is at the other end. */
export type Dialect = 'js' | 'swift'

const ISO_DATE = /^([+-]\d\d)?\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/

export function dialectOf(version: string): Dialect {
  return version === '0.1.0' ? 'js' : 'swift'
}

/** Whether Jetstream's fragments can hold the field: they have no objects and no nested arrays. */
export function isFlat({ shape, leaf }: StoredField): boolean {
  return shape !== 'map' && shape !== 'richText' && leaf !== 'json'
}

export function canCarry(dialect: Dialect, field: StoredField): boolean {
  return isFlat(field) && (dialect === 'js' || field.shape !== 'list' || field.leaf === 'ref')
}

/** Whether a Swift add that omits the field means null. Its numbers and booleans never are. */
export function isOmittedWhenNull({ nullable, shape, leaf }: ModelField): boolean {
  return nullable && shape === 'value' && leaf !== 'number' && leaf !== 'boolean'
}

/** Whether the Swift client can take a value as a modification, which it does not decode. */
export function isUndecoded({ shape, leaf }: StoredField): boolean {
  const isPrimitive = leaf === 'string' || leaf === 'number' || leaf === 'boolean'
  return isPrimitive && shape !== 'list'
}

/** Seconds since 1970 for an ISO date that names its zone, and undefined for any other value. */
export function secondsOfIsoDate(value: unknown): number | undefined {
  const time = typeof value === 'string' && ISO_DATE.test(value) ? Date.parse(value) : NaN
  return Number.isNaN(time) ? undefined : time / 1000
}

function eachLeaf(value: Json, convert: (leaf: Json) => Json): Json {
  const unlessNull = (leaf: Json): Json => (leaf === null ? null : convert(leaf))
  return Array.isArray(value) ? value.map(unlessNull) : unlessNull(value)
}

/** A fragment's value as the client reads it. The JS client would take seconds for milliseconds. */
export function toClient(dialect: Dialect, field: StoredField, value: Json): Json {
  if (field.leaf !== 'date' || dialect === 'swift') return value
  return eachLeaf(value, (seconds) => (leafFromWire('date', seconds) as Date).toISOString())
}

function leafFromClient(dialect: Dialect, { leaf }: StoredField, value: Json): Json {
  if (leaf === 'ref' && typeof value === 'string') return value.toLowerCase()
  if (leaf !== 'date') return value
  if (typeof value === 'number') return dialect === 'js' ? value / 1000 : value
  return secondsOfIsoDate(value) ?? value
}

/** A client's value as a fragment has it. Only its shape is checked: the scope checks the rest. */
export function fromClient(
  dialect: Dialect,
  className: string,
  field: ModelField,
  value: unknown,
): Json {
  const isList = field.shape === 'list'
  if (value === null) return isList ? [] : null
  const leaves: unknown[] = isList && Array.isArray(value) ? value : [value]
  if (isList !== Array.isArray(value) || leaves.some((leaf) => leaf && typeof leaf === 'object')) {
    const single = field.target ? 'a uuid' : field.codec.expected
    throw invalidValue(className, field, isList ? 'a flat array' : single, describeValue(value))
  }
  return eachLeaf(value as Json, (leaf) => leafFromClient(dialect, field, leaf))
}
