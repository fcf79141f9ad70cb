import { fromBase64, toBase64 } from 'lib0/buffer'
import { idOf, uuidOf } from './ids.js'
import type { Json } from './json.js'

/** The type of a single value: a plain field's, or one element's in a container. */
export type Leaf = 'string' | 'number' | 'boolean' | 'date' | 'color' | 'bytes' | 'json' | 'ref'

/** How a field holds its leaves, and so how it merges. */
export type Shape = 'value' | 'list' | 'map' | 'text' | 'richText' | 'counter'

/** What a document knows of a field: enough to read it with no schema. */
export interface StoredField {
  readonly name: string
  readonly shape: Shape
  readonly leaf: Leaf
  readonly owned: boolean
  readonly guarded: boolean
  /** `.name:kind`. After an object's id, it is the field's key in the document. */
  readonly suffix: string
}

const LEAF_CODES: Record<Leaf, string> = {
  string: 's',
  number: 'n',
  boolean: 'b',
  date: 'd',
  color: 'c',
  bytes: 'y',
  json: 'j',
  ref: 'r',
}
const SHAPE_CODES: Record<Shape, string> = {
  value: '',
  list: 'L',
  map: 'M',
  text: 'T',
  richText: 'X',
  counter: 'C',
}

export function suffixOf(name: string, shape: Shape, leaf: Leaf): string {
  return `.${name}:${SHAPE_CODES[shape]}${LEAF_CODES[leaf]}`
}

function keyWithCode<K extends string>(codes: Record<K, string>, code: string): K | undefined {
  return (Object.keys(codes) as K[]).find((key) => codes[key] === code)
}

/** The field that a suffix names, or undefined if its kind is unknown. */
export function parseSuffix(suffix: string, flags = ''): StoredField | undefined {
  const [, name, shapeCode, leafCode] = /^\.(.*):([A-Z]?)([a-z])$/s.exec(suffix) ?? []
  const shape = keyWithCode(SHAPE_CODES, shapeCode)
  const leaf = keyWithCode(LEAF_CODES, leafCode)
  if (!shape || !leaf) return undefined
  return { name, shape, leaf, suffix, owned: flags.includes('o'), guarded: flags.includes('g') }
}

export function flagsOf(field: StoredField): string {
  return (field.owned ? 'o' : '') + (field.guarded ? 'g' : '')
}

/** Whether the field is edited by position, and its elements have Yjs ids of their own. */
export function isSequence(field: StoredField): boolean {
  return field.shape === 'text' || (field.shape === 'list' && field.leaf !== 'ref')
}

/** Converts each leaf of a whole value: a list is an array, and a map is a `Map`. */
export function mapLeaves(
  field: StoredField,
  value: unknown,
  convert: (leaf: unknown, position: number | string) => unknown,
): unknown {
  if (field.shape === 'list') return (value as unknown[]).map(convert)
  if (field.shape !== 'map') return convert(value, 0)
  const entries = [...(value as Map<string, unknown>)]
  return new Map(entries.map(([key, leaf]) => [key, convert(leaf, key)]))
}

export function leavesOf(field: StoredField, value: unknown): Iterable<unknown> {
  if (field.shape === 'list') return value as unknown[]
  return field.shape === 'map' ? (value as Map<string, unknown>).values() : [value]
}

/** Every peer lists a map in this order, whatever order its entries arrived in. */
export function sortedEntries<T>(map: Iterable<[string, T]>): [string, T][] {
  return [...map].sort(([left], [right]) => (left < right ? -1 : 1))
}

/** A stored leaf as it appears in a fragment. */
export function leafToWire(leaf: Leaf, stored: unknown): Json {
  if (stored === null) return null
  switch (leaf) {
    case 'date':
      return (stored as number) / 1000
    case 'color':
      return parseInt((stored as string).slice(1).padEnd(8, 'f'), 16)
    case 'bytes':
      return toBase64(stored as Uint8Array)
    case 'ref':
      return uuidOf(stored as string)
    default:
      return stored as Json
  }
}

/** A whole stored value as it appears in a fragment. */
export function toWire(field: StoredField, stored: unknown): Json {
  const wire = mapLeaves(field, stored, (leaf) => leafToWire(field.leaf, leaf))
  return wire instanceof Map ? Object.fromEntries(sortedEntries<Json>(wire)) : (wire as Json)
}

/** What a fragment must hold for the leaves that it encodes. */
export const WIRE_FORMS: Partial<Record<Leaf, string>> = {
  date: 'seconds since 1970',
  color: 'a colour as the integer 0xRRGGBBAA',
  bytes: 'a base64 string',
  ref: 'a uuid',
}

/** A fragment's leaf as a program would assign it, with an id for a reference. */
export function leafFromWire(leaf: Leaf, wire: unknown): unknown {
  if (wire === null) return null
  switch (leaf) {
    case 'date': {
      if (typeof wire !== 'number') return undefined
      // Scaling the two parts apart keeps the millisecond exact for the farthest dates.
      const seconds = Math.trunc(wire)
      return new Date(seconds * 1000 + Math.round((wire - seconds) * 1000))
    }
    case 'color':
      if (typeof wire !== 'number' || wire >>> 0 !== wire) return undefined
      return `#${wire.toString(16).padStart(8, '0')}`
    case 'bytes':
      if (typeof wire !== 'string' || wire.length % 4 !== 0) return undefined
      return /^[A-Za-z0-9+/]*={0,2}$/.test(wire) ? fromBase64(wire) : undefined
    case 'ref':
      return idOf(wire)
    default:
      return wire
  }
}
