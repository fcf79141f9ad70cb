import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { mapLeaves, sortedEntries, type Leaf, type StoredField } from '../schema/kinds.js'
import { LAYOUT_KEY_LENGTH, type Layout } from './layouts.js'

// A stored value has a reference as an id, a date in milliseconds, a list as an array and a map as
// a `Map`. Strings travel as JSON text, which keeps lone surrogates and `__proto__` keys intact.

/** Stands for something in the document that cannot be read as its kind. */
export const MALFORMED = Symbol('malformed')

/** Text that ends in a JSON array. With byte arrays beside it, the whole is binary. */
export type Packed = string | Uint8Array

export interface NewRecord {
  readonly id: string
  readonly layout: Layout
  /** Stored values, in the layout's order. */
  readonly values: readonly unknown[]
  /** The key of the owned field in which the object is born. */
  readonly owner: string | undefined
}

export interface Unpacked {
  readonly values: readonly unknown[]
  readonly blobs: readonly Uint8Array[]
}

/** One leaf as an entry of a Yjs map or array. */
export function encodeLeaf(leaf: Leaf, stored: unknown): unknown {
  if (stored === MALFORMED) return null
  return stored !== null && (leaf === 'string' || leaf === 'json') ? JSON.stringify(stored) : stored
}

export function decodeLeaf(leaf: Leaf, entry: unknown): unknown {
  if (entry === null || (leaf !== 'string' && leaf !== 'json')) return entry
  try {
    return typeof entry === 'string' ? JSON.parse(entry) : MALFORMED
  } catch {
    return MALFORMED
  }
}

function toJson(field: StoredField | undefined, stored: unknown, blobs: Uint8Array[]): unknown {
  if (!field || stored === null) return null
  let value: unknown = field.shape === 'map' ? new Map(sortedEntries(stored as [])) : stored
  if (field.leaf === 'bytes') {
    value = mapLeaves(field, value, (bytes) => bytes && blobs.push(bytes as Uint8Array) - 1)
  }
  return value instanceof Map ? [...value] : value
}

function pack(prefix: string, values: readonly unknown[], blobs: readonly Uint8Array[]): Packed {
  // Joined, not added, so that the document holds one flat string instead of its parts.
  const text = [prefix, JSON.stringify(values)].join('')
  if (blobs.length === 0) return text
  return encoding.encode((encoder) => {
    encoding.writeVarString(encoder, text)
    for (const blob of blobs) encoding.writeVarUint8Array(encoder, blob)
  })
}

export function packRecord({ layout, values, owner }: NewRecord): Packed {
  const blobs: Uint8Array[] = []
  const json = values.map((value, position) => toJson(layout.fields[position], value, blobs))
  return pack(owner ? layout.key + owner + '\n' : layout.key, json, blobs)
}

export function packValue(field: StoredField, stored: unknown): Packed {
  const blobs: Uint8Array[] = []
  return pack('', [toJson(field, stored, blobs)], blobs)
}

function textOf(packed: unknown): string {
  if (typeof packed === 'string') return packed
  try {
    return decoding.readVarString(decoding.createDecoder(packed as Uint8Array))
  } catch {
    return ''
  }
}

export function layoutKeyOf(record: unknown): string {
  return textOf(record).slice(0, LAYOUT_KEY_LENGTH)
}

export function birthOwnerOf(record: unknown): string | undefined {
  const text = textOf(record)
  if (text[LAYOUT_KEY_LENGTH] === '[') return undefined
  return text.slice(LAYOUT_KEY_LENGTH, text.lastIndexOf('\n')) || undefined
}

function unpack(packed: unknown, json: string): Unpacked | undefined {
  try {
    const values: unknown = JSON.parse(json)
    const blobs: Uint8Array[] = []
    if (packed instanceof Uint8Array) {
      const decoder = decoding.createDecoder(packed)
      decoding.readVarUint8Array(decoder)
      while (decoding.hasContent(decoder)) blobs.push(decoding.readVarUint8Array(decoder))
    }
    return Array.isArray(values) ? { values, blobs } : undefined
  } catch {
    return undefined
  }
}

export function unpackRecord(record: unknown): Unpacked | undefined {
  const text = textOf(record)
  const start = text[LAYOUT_KEY_LENGTH] === '[' ? LAYOUT_KEY_LENGTH : text.lastIndexOf('\n') + 1
  return unpack(record, text.slice(start))
}

export function unpackValue(field: StoredField, packed: unknown): unknown {
  return valueAt(unpack(packed, textOf(packed)), 0, field)
}

function isEntry(entry: unknown): entry is [string, unknown] {
  return Array.isArray(entry) && entry.length === 2 && typeof entry[0] === 'string'
}

/** The stored value at a position. A container's is undefined if its content lies elsewhere. */
export function valueAt(
  unpacked: Unpacked | undefined,
  position: number,
  field: StoredField,
): unknown {
  let value = unpacked?.values[position]
  if (!unpacked || value === undefined) return MALFORMED
  if (value === null) return field.shape === 'value' ? null : undefined
  if (field.shape === 'list' || field.shape === 'map') {
    if (!Array.isArray(value) || (field.shape === 'map' && !value.every(isEntry))) return MALFORMED
    if (field.shape === 'map') value = new Map(value as [string, unknown][])
  }
  if (field.leaf !== 'bytes') return value
  return mapLeaves(field, value, (index) =>
    index === null ? null : (typeof index === 'number' && unpacked.blobs[index]) || MALFORMED,
  )
}
