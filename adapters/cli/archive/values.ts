import * as codecs from '../../../src/schema/codecs.js'
import type { RichTextRun } from '../../../src/schema/containers.js'
import { describeValue } from '../../../src/errors.js'
import { isId } from '../../../src/schema/ids.js'
import { isPlainObject } from '../../../src/schema/json.js'
import { type Leaf, leafFromWire, type StoredField, WIRE_FORMS } from '../../../src/schema/kinds.js'
import { secondsOfIsoDate } from '../../jetstream/dialect.js'

// Checks values by their kind alone, for when there is no schema.

const CODECS: Record<Leaf, codecs.Codec> = {
  string: codecs.stringCodec,
  number: codecs.numberCodec,
  boolean: codecs.booleanCodec,
  date: codecs.dateCodec,
  color: codecs.colorCodec,
  bytes: codecs.bytesCodec,
  json: codecs.jsonCodec,
  ref: { ...codecs.refCodec, accept: (id) => (isId(id) ? id : undefined) },
}

/** Stands for each embed in the string of a text. */
const EMBED = '\uFFFC'

/** What is wrong with a value. The catcher knows where it stands. */
export class BadValue extends Error {
  constructor(expected: string, got: unknown) {
    super(`expected ${expected}, got ${describeValue(got)}`)
  }
}

function codecOf({ shape, leaf }: StoredField): codecs.Codec {
  if (shape === 'text') return codecs.textCodec
  return shape === 'richText' ? codecs.richTextCodec : CODECS[leaf]
}

function allowsNull({ shape, leaf }: StoredField): boolean {
  return shape === 'value' || shape === 'map' || (shape === 'list' && leaf !== 'ref')
}

export function isSoundLeaf(field: StoredField, stored: unknown): boolean {
  if (stored === null) return allowsNull(field)
  const codec = codecOf(field)
  return (codec.restore ? codec.restore(stored) : codec.accept(stored)) !== undefined
}

function storedLeaf(field: StoredField, wire: unknown): unknown {
  if (wire === null && allowsNull(field)) return null
  const codec = codecOf(field)
  const seconds = field.leaf === 'date' ? secondsOfIsoDate(wire) : undefined
  const value = leafFromWire(field.leaf, seconds ?? wire)
  const stored = value === undefined ? undefined : codec.accept(value)
  if (stored === undefined) throw new BadValue(WIRE_FORMS[field.leaf] ?? codec.expected, wire)
  return stored
}

/** The stored form of a fragment's value. */
export function storedValue(field: StoredField, wire: unknown): unknown {
  if (field.shape === 'list') {
    if (!Array.isArray(wire)) throw new BadValue('an array', wire)
    const items = wire.map((item) => storedLeaf(field, item))
    return field.leaf === 'ref' ? [...new Set(items)] : items
  }
  if (field.shape !== 'map') return storedLeaf(field, wire)
  if (!isPlainObject(wire)) throw new BadValue('an object', wire)
  const entries = Object.entries(wire).map(([key, leaf]) => {
    if (codecs.textCodec.accept(key) === undefined) throw new BadValue('a well-formed key', key)
    return [key, storedLeaf(field, leaf)] as const
  })
  return new Map(entries)
}

/** The runs of a text, if they spell it. */
export function checkedRuns(text: unknown, runs: unknown): readonly RichTextRun[] {
  if (codecs.richTextCodec.accept([{ text: runs }]) === undefined) {
    throw new BadValue('formatting as an array of { insert, attributes }', runs)
  }
  const inserts = (runs as RichTextRun[]).map(({ insert }) => insert)
  const spelled = inserts.map((insert) => (typeof insert === 'string' ? insert : EMBED)).join('')
  if (spelled === text) return runs as RichTextRun[]
  throw new BadValue('its formatting to spell the same text (change both, or remove it)', spelled)
}
