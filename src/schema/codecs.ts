import { describeValue } from '../errors.js'
import { freezeJson, isPlainObject, NotJson } from './json.js'
import type { Leaf } from './kinds.js'

/** Checks one type of value. The held form is immutable, and the same on every peer. */
export interface Codec {
  readonly leaf: Leaf
  /** Completes "expected ...". */
  readonly expected: string
  /** The default of a field that names none, in held form. */
  readonly zero: unknown
  /** The held form of what a program assigns, or undefined if it is not of this type. */
  accept(input: unknown): unknown
  /** Like `accept`, for what a document holds, where that differs from what programs assign. */
  restore?(stored: unknown): unknown
  /** What a program reads, where that differs from the held form. */
  expose?(held: unknown): unknown
  /** Completes "got ...", where the fault may lie inside the value. */
  explain?(input: unknown): string
}

const LONE_SURROGATE = /\p{Surrogate}/u
const MAX_TIME = 8.64e15

export const stringCodec: Codec = {
  leaf: 'string',
  expected: 'a string',
  zero: '',
  accept: (input) => (typeof input === 'string' ? input : undefined),
}

/** For strings that Yjs carries as UTF-8, which has no place for half of a surrogate pair. */
export const textCodec: Codec = {
  leaf: 'string',
  expected: 'a string with no lone surrogate',
  zero: '',
  accept: (input) => (typeof input === 'string' && !LONE_SURROGATE.test(input) ? input : undefined),
}

export const booleanCodec: Codec = {
  leaf: 'boolean',
  expected: 'a boolean',
  zero: false,
  accept: (input) => (typeof input === 'boolean' ? input : undefined),
}

export const numberCodec: Codec = {
  leaf: 'number',
  expected: 'a finite number',
  zero: 0,
  // JSON has no negative zero.
  accept: (input) => (Number.isFinite(input) ? input || 0 : undefined),
}

export function integerCodec(min: number, max: number): Codec {
  return {
    ...numberCodec,
    expected: `an integer from ${min} to ${max}`,
    accept: (input) =>
      typeof input === 'number' && Number.isInteger(input) && input >= min && input <= max
        ? input || 0
        : undefined,
  }
}

export function enumCodec(values: readonly (string | number)[]): Codec {
  return {
    leaf: typeof values[0] === 'string' ? 'string' : 'number',
    expected: `one of ${values.map(describeValue).join(', ')}`,
    zero: values[0],
    accept: (input) => values.find((value) => value === input),
  }
}

export const dateCodec: Codec = {
  leaf: 'date',
  expected: 'a valid Date',
  zero: 0,
  accept: (input) => (input instanceof Date ? numberCodec.accept(input.getTime()) : undefined),
  restore: (stored) =>
    Number.isInteger(stored) && Math.abs(stored as number) <= MAX_TIME ? stored : undefined,
  expose: (held) => new Date(held as number),
}

export const colorCodec: Codec = {
  leaf: 'color',
  expected: 'a colour as "#rrggbb" or "#rrggbbaa"',
  zero: '#000000',
  accept(input) {
    if (typeof input !== 'string' || !/^#[0-9a-f]{6}([0-9a-f]{2})?$/i.test(input)) return undefined
    // One spelling for each colour, since a fragment carries only its number.
    const color = input.toLowerCase()
    return color.length === 9 && color.endsWith('ff') ? color.slice(0, 7) : color
  },
}

export const bytesCodec: Codec = {
  leaf: 'bytes',
  expected: 'a Uint8Array',
  zero: new Uint8Array(),
  accept: (input) => (input instanceof Uint8Array ? new Uint8Array(input) : undefined),
  restore: (stored) => (stored instanceof Uint8Array ? stored : undefined),
  expose: (held) => new Uint8Array(held as Uint8Array),
}

export const jsonCodec: Codec = {
  leaf: 'json',
  expected: 'a JSON value',
  zero: null,
  accept(input) {
    const frozen = freezeJson(input)
    return frozen instanceof NotJson ? undefined : frozen
  },
  explain(input) {
    const fault = freezeJson(input)
    if (!(fault instanceof NotJson)) return describeValue(input)
    return fault.path ? `${fault.found} at ${fault.path}` : fault.found
  },
}

const isAbsentOrObject = (value: unknown): boolean => value === undefined || isPlainObject(value)

function isRun(run: unknown): boolean {
  if (!isPlainObject(run) || !isAbsentOrObject(run.attributes)) return false
  return isPlainObject(run.insert) || textCodec.accept(run.insert) !== undefined
}

function isRichTextNode(node: unknown): boolean {
  if (!isPlainObject(node)) return false
  if (node.type === undefined) return Array.isArray(node.text) && node.text.every(isRun)
  return (
    textCodec.accept(node.type) !== undefined &&
    isAbsentOrObject(node.attributes) &&
    (node.children === undefined || isRichText(node.children))
  )
}

/** Yjs carries an element's attributes in a form that has no place for these. */
function isDamagedByYjs(value: unknown): boolean {
  if (typeof value === 'string') return LONE_SURROGATE.test(value)
  if (typeof value !== 'object' || value === null) return false
  return Object.entries(value).some(
    ([key, member]) => key === '__proto__' || isDamagedByYjs(key) || isDamagedByYjs(member),
  )
}

function isRichText(nodes: unknown): boolean {
  return Array.isArray(nodes) && nodes.every(isRichTextNode)
}

export const richTextCodec: Codec = {
  ...jsonCodec,
  expected: 'an array of { type, attributes, children } and { text: [{ insert }] } nodes',
  zero: Object.freeze([]),
  accept(input) {
    const tree = jsonCodec.accept(input)
    return isRichText(tree) && !isDamagedByYjs(tree) ? tree : undefined
  },
  explain: (input) =>
    isDamagedByYjs(jsonCodec.accept(input))
      ? 'a lone surrogate or a "__proto__" key'
      : jsonCodec.explain!(input),
}

/** References are checked by the model layer, which knows the objects. */
export const refCodec: Codec = {
  leaf: 'ref',
  expected: 'a model',
  zero: null,
  accept: () => undefined,
}
