import type { StandardSchemaV1 } from '@standard-schema/spec'
import { describeValue, JetstreamError } from '../errors.js'
import { textCodec } from '../schema/codecs.js'
import type { ModelField } from '../schema/definition.js'
import { schemaError } from '../schema/field-builder.js'
import { isPlainObject, type Json } from '../schema/json.js'
import { mapLeaves, toWire } from '../schema/kinds.js'
import { findNode, modelOf } from './instances.js'
import { typeOf } from './model-type.js'
import type { Node } from './node.js'

// Between the values that programs pass and read, and the held form.

export function invalidValue(
  className: string,
  field: ModelField,
  expected: string,
  got: string,
): JetstreamError {
  const message = `${className}.${field.key}: expected ${expected}, got ${got}`
  return new JetstreamError('invalid-value', message, { className, field: field.key })
}

export function expectedOf(field: ModelField): string {
  const expected = field.target
    ? `an instance of ${typeOf(field.target()).definition.name}`
    : field.codec.expected
  return field.nullable ? `${expected} or null` : expected
}

export function fitsTarget(field: ModelField, node: Node): boolean {
  const target = field.target!() as abstract new () => object
  return node.type.ctor === target || node.type.ctor.prototype instanceof target
}

/** The messages of the checks that a value fails. */
export function runChecks(
  className: string,
  field: ModelField,
  checks: readonly StandardSchemaV1[],
  value: unknown,
): string[] {
  const where = `${className}.${field.key}`
  return checks.flatMap((schema) => {
    const result = schema['~standard'].validate(value)
    if (result instanceof Promise) {
      result.catch(() => {})
      throw schemaError(`${where}: .check() needs a synchronous schema`, className, field.key)
    }
    return (result.issues ?? []).map(({ message }) => `${where}: ${message}`)
  })
}

/** The held form of a plain value, a reference, or one element of a container. */
export function acceptLeaf(className: string, field: ModelField, input: unknown): unknown {
  if (input === null && field.nullable) return null
  let held: unknown
  if (field.target) {
    const node = findNode(input)
    held = node && fitsTarget(field, node) ? node : undefined
  } else {
    held = field.codec.accept(input)
  }
  if (held === undefined) {
    const got = field.codec.explain?.(input) ?? describeValue(input)
    throw invalidValue(className, field, expectedOf(field), got)
  }
  if (field.leafChecks) {
    const errors = runChecks(className, field, field.leafChecks, expose(field, held))
    if (errors.length > 0) {
      const message = `${errors.join('; ')} (got ${describeValue(input)})`
      throw new JetstreamError('invalid-value', message, { className, field: field.key, errors })
    }
  }
  return held
}

export function acceptKey(className: string, field: ModelField, key: unknown): string {
  if (textCodec.accept(key) !== undefined) return key as string
  throw invalidValue(className, field, `${textCodec.expected} as a key`, describeValue(key))
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value
}

/** The held form of a field's whole value. */
export function acceptContent(
  className: string,
  field: ModelField,
  input: unknown,
  accept = acceptLeaf,
): unknown {
  if (field.shape === 'list') {
    if (!isIterable(input)) throw invalidValue(className, field, 'an array', describeValue(input))
    const items: unknown[] = []
    for (const item of input) {
      const held = accept(className, field, item)
      if (held !== undefined) items.push(held)
    }
    return field.target && items.length > 1 ? [...new Set(items)] : items
  }
  if (field.shape !== 'map') return accept(className, field, input)

  const pairs = isIterable(input) ? [...input] : isPlainObject(input) && Object.entries(input)
  if (!pairs || !pairs.every((pair) => Array.isArray(pair))) {
    throw invalidValue(className, field, 'an object or a Map', describeValue(input))
  }
  const entries = new Map<string, unknown>()
  for (const [key, value] of pairs as unknown[][]) {
    const held = accept(className, field, value)
    if (held !== undefined) entries.set(acceptKey(className, field, key), held)
  }
  return entries
}

// A default need not pass the field's checks: an empty title may be what validation is there for.
const acceptDefault: typeof acceptLeaf = (className, field, input) =>
  acceptLeaf(className, field.leafChecks ? { ...field, leafChecks: undefined } : field, input)

const constantDefaults = new WeakMap<ModelField, unknown>()

export function hasComputedDefault(field: ModelField): boolean {
  return typeof field.initial === 'function'
}

/** The held default of a field. A container's is the caller's to keep. */
export function defaultOf(className: string, field: ModelField): unknown {
  const { initial, shape } = field
  if (initial === undefined) {
    if (shape === 'list') return []
    if (shape === 'map') return new Map()
    return field.nullable ? null : field.codec.zero
  }
  if (typeof initial === 'function') {
    return acceptContent(className, field, (initial as () => unknown)(), acceptDefault)
  }
  let held = constantDefaults.get(field)
  if (held === undefined) {
    held = acceptContent(className, field, initial, field.target ? refuseShared : acceptDefault)
    constantDefaults.set(field, held)
  }
  return shape === 'list' || shape === 'map' ? mapLeaves(field, held, (leaf) => leaf) : held
}

function refuseShared(className: string, field: ModelField, input: unknown): null {
  if (input === null && field.nullable) return null
  const message = `${className}.${field.key}: a default that holds models must be a function`
  throw schemaError(message, className, field.key)
}

/** What a program reads for a held leaf. */
export function expose(field: ModelField, held: unknown): unknown {
  if (held === null || held === undefined) return held
  if (field.target) return modelOf(held as Node)
  return field.codec.expose ? field.codec.expose(held) : held
}

export function toStored(field: ModelField, held: unknown): unknown {
  return field.target ? mapLeaves(field, held, (node) => (node as Node | null)?.id ?? null) : held
}

export function heldToWire(field: ModelField, held: unknown): Json {
  return toWire(field, toStored(field, held))
}

/** Something that is identical for equal leaves. */
export function identityOf(field: ModelField, held: unknown): unknown {
  if (field.leaf === 'json') return JSON.stringify(held)
  return field.leaf === 'bytes' && held ? (held as Uint8Array).join() : held
}
