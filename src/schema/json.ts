import { describeValue } from '../errors.js'

export type Json =
  null | boolean | number | string | readonly Json[] | { readonly [key: string]: Json }

const MAX_DEPTH = 256

/** Says which part of a value JSON cannot carry. */
export class NotJson {
  constructor(
    readonly found: string,
    public path = '',
  ) {}
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  // Compared by depth, so that objects from another realm count.
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** A frozen deep copy, equal to what `JSON.parse(JSON.stringify(value))` gives. */
export function freezeJson(value: unknown, depth = 0): Json | NotJson {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value
  if (typeof value === 'number' && Number.isFinite(value)) return value === 0 ? 0 : value
  if (depth > MAX_DEPTH) return new NotJson(`a cycle, or nesting deeper than ${MAX_DEPTH}`)

  if (Array.isArray(value)) {
    const copy: Json[] = []
    for (let index = 0; index < value.length; index++) {
      const element = freezeJson(value[index], depth + 1)
      if (element instanceof NotJson) return within(`[${index}]`, element)
      copy.push(element)
    }
    return Object.freeze(copy)
  }
  if (!isPlainObject(value)) return new NotJson(describeValue(value))
  const entries: [string, Json][] = []
  for (const key of Object.keys(value)) {
    const member = freezeJson(value[key], depth + 1)
    if (member instanceof NotJson) return within(`[${describeValue(key)}]`, member)
    entries.push([key, member])
  }
  return Object.freeze(Object.fromEntries(entries))
}

function within(step: string, fault: NotJson): NotJson {
  fault.path = (step + fault.path).slice(0, 80)
  return fault
}

/** Deep equality of JSON values and byte arrays. Other objects compare by identity. */
export function sameValue(left: unknown, right: unknown): boolean {
  if (left === right) return true
  if (typeof left !== 'object' || typeof right !== 'object' || !left || !right) return false
  if (left instanceof Uint8Array && right instanceof Uint8Array) {
    return left.length === right.length && left.every((byte, index) => byte === right[index])
  }
  if (Array.isArray(left) && Array.isArray(right)) {
    return left.length === right.length && left.every((item, at) => sameValue(item, right[at]))
  }
  if (!isPlainObject(left) || !isPlainObject(right)) return false
  const keys = Object.keys(left)
  return (
    keys.length === Object.keys(right).length &&
    keys.every((key) => Object.hasOwn(right, key) && sameValue(left[key], right[key]))
  )
}
