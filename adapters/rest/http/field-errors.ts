import { isPlainObject } from '../../../src/schema/json.js'
import type { FieldErrors } from './sync.js'

const WHOLE_RECORD = 'base'
const SUMMARY_KEYS = ['message', 'error', 'detail']

const firstString = (...values: unknown[]): string | undefined =>
  values.find((value) => typeof value === 'string')

/** The field that an entry in a list of errors is about. */
function fieldOf(entry: Record<string, unknown>): string | undefined {
  const { pointer } = isPlainObject(entry.source) ? entry.source : entry
  if (typeof pointer === 'string') {
    return pointer.replace(/^#?\/(data\b\/?(attributes\/)?)?/, '').replaceAll('/', '.') || undefined
  }
  const path = entry.loc ?? entry.path
  if (!Array.isArray(path)) return firstString(entry.field, entry.param, entry.property, path)
  return (entry.loc && path[0] === 'body' ? path.slice(1) : path).join('.') || undefined
}

function* messagesIn(errors: unknown, field: string | undefined): Iterable<[string, string]> {
  if (typeof errors === 'string') {
    yield [field ?? WHOLE_RECORD, errors]
  } else if (Array.isArray(errors)) {
    for (const entry of errors) {
      const { message, msg, detail, code } = isPlainObject(entry) ? entry : ({} as never)
      const text = firstString(message, msg, detail, code)
      if (text === undefined) yield* messagesIn(entry, field)
      else yield [fieldOf(entry as Record<string, unknown>) ?? field ?? WHOLE_RECORD, text]
    }
  } else if (isPlainObject(errors)) {
    for (const [key, nested] of Object.entries(errors)) {
      if (field !== undefined && key === 'message') yield* messagesIn(nested, field)
      else yield* messagesIn(nested, field === undefined ? key : `${field}.${key}`)
    }
  }
}

function errorsIn(body: unknown): unknown {
  if (!isPlainObject(body)) return body
  if (body.errors) return body.errors
  const { detail } = body
  if (Array.isArray(detail) && detail.every(isPlainObject)) return detail
  return firstString(...SUMMARY_KEYS.map((key) => body[key])) ?? body
}

/** Reads the usual forms: messages by field or a list of errors, bare or under `errors`. */
export function readFieldErrors(body: unknown): FieldErrors {
  const fields = new Map<string, string[]>()
  for (const [field, message] of messagesIn(errorsIn(body), undefined)) {
    fields.set(field, [...(fields.get(field) ?? []), message])
  }
  return Object.fromEntries(fields)
}

export function listFieldErrors(fields: FieldErrors): string[] {
  return Object.entries(fields).flatMap(([field, messages]) =>
    messages.map((message) => (field === WHOLE_RECORD ? message : `${field}: ${message}`)),
  )
}
