import { toBase64 } from 'lib0/buffer'
import { describeValue } from '../../../src/errors.js'
import { acceptLeaf, expose, invalidValue } from '../../../src/model/values.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { leafFromWire } from '../../../src/schema/kinds.js'

// Between single values in a record and in a model.

const ISO_DATE =
  /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?))?$/i

/** `Date.parse` alone takes any spelling, reads a time with no zone as local, and has a 30 February. */
function dateFromIso(text: string): Date | undefined {
  const [, day, time = '00:00', seconds = '00', fraction = '', zone = 'Z'] =
    ISO_DATE.exec(text) ?? []
  if (!day || !new Date(`${day}T00:00Z`).toJSON()?.startsWith(day)) return undefined
  const digits = zone.replace(':', '').padEnd(5, '0')
  const offset = /^[+-]/.test(zone) ? `${digits.slice(0, 3)}:${digits.slice(3)}` : 'Z'
  const date = new Date(`${day}T${time}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}${offset}`)
  return Number.isNaN(date.getTime()) ? undefined : date
}

/** The held form of a value in a reply. */
export function readLeaf(className: string, field: ModelField, value: unknown): unknown {
  const refuse = (expected: string, got = describeValue(value)): never => {
    throw invalidValue(className, field, expected, got)
  }
  if (value === null && !field.nullable && field.leaf !== 'json') {
    refuse(field.codec.expected, 'null. Make it .optional()')
  }
  let input = value
  if (field.leaf === 'date' && value !== null && !(value instanceof Date)) {
    input = typeof value === 'string' ? dateFromIso(value) : undefined
    input ??= refuse('an ISO 8601 date, or a time with its zone')
  } else if (field.leaf === 'bytes' && typeof value === 'string') {
    input = leafFromWire('bytes', value) ?? refuse('a base64 string')
  }
  return acceptLeaf(className, field, input)
}

/** Like `readLeaf`, but an id may come as a number or as a string. */
export function readId(className: string, field: ModelField, id: unknown): unknown {
  let input = id
  if (field.leaf === 'string' && typeof id === 'number') input = String(id)
  if (field.leaf === 'number' && typeof id === 'string' && String(Number(id)) === id) {
    input = Number(id)
  }
  return readLeaf(className, field, input)
}

export function writeLeaf(field: ModelField, held: unknown): unknown {
  if (held === null) return null
  if (field.leaf === 'date') return (expose(field, held) as Date).toISOString()
  return field.leaf === 'bytes' ? toBase64(held as Uint8Array) : held
}
