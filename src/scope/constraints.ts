import { describeValue, JetstreamError } from '../errors.js'
import { fieldNamed } from '../model/construction.js'
import type { ModelClass } from '../model/define.js'
import { typeOf } from '../model/model-type.js'
import type { HasFields } from '../model/model.js'
import { acceptContent, heldToWire } from '../model/values.js'
import type { Fields, InitOf, Read } from '../schema/field-types.js'
import { sameValue } from '../schema/json.js'
import type { Fragment } from './fragments.js'

/** Expects the property to be there, with any value. */
export const hasNewValue: unique symbol = Symbol('hasNewValue')
/** Expects a list to have grown. */
export const arrayInsert: unique symbol = Symbol('arrayInsert')
/** Expects a list to have shrunk. */
export const arrayRemove: unique symbol = Symbol('arrayRemove')

export type Expectations<F> = {
  [K in keyof F]?:
    | InitOf<F[K]>
    | typeof hasNewValue
    | (Read<F[K]> extends readonly unknown[] ? typeof arrayInsert | typeof arrayRemove : never)
}

/** A kind of fragment that a change set may contain. Make one with `constraint`. */
export interface Constraint {
  readonly type: 'add' | 'change'
  readonly clsName: string
  /** Each is one of the three symbols, or a value as a fragment has it. */
  readonly properties: Readonly<Record<string, unknown>>
  readonly allowAdditionalProperties: boolean
}

export function constraint<F extends Fields>(
  type: 'add' | 'change',
  modelClass: ModelClass<HasFields<F>>,
  properties?: NoInfer<Expectations<F>>,
  options?: { allowAdditionalProperties?: boolean },
): Constraint {
  if (type !== 'add' && type !== 'change') {
    const message = `A constraint is for "add" or "change", got ${describeValue(type)}`
    throw new JetstreamError('invalid-argument', message)
  }
  const modelType = typeOf(modelClass)
  const clsName = modelType.definition.name
  const expected = Object.entries<unknown>(properties ?? {}).map(([key, value]) => {
    const field = fieldNamed(modelType, key)
    const isGrowth = (value === arrayInsert || value === arrayRemove) && field.shape === 'list'
    const isSymbol = isGrowth || value === hasNewValue
    return [
      key,
      isSymbol ? value : heldToWire(field, acceptContent(clsName, field, value)),
    ] as const
  })
  const allowAdditionalProperties = options?.allowAdditionalProperties ?? true
  return { type, clsName, properties: Object.fromEntries(expected), allowAdditionalProperties }
}

/** `growthOf` gives how many items a list gained. */
export function meets(
  fragment: Fragment,
  rule: Constraint,
  growthOf: (key: string) => number,
): boolean {
  if (fragment.type !== rule.type || fragment.clsName !== rule.clsName) return false
  const expected = Object.entries(rule.properties)
  const keys = Object.keys(fragment.properties)
  if (!rule.allowAdditionalProperties && keys.length !== expected.length) return false
  return expected.every(([key, value]) => {
    if (!keys.includes(key)) return false
    if (value === arrayInsert) return growthOf(key) > 0
    if (value === arrayRemove) return growthOf(key) < 0
    return value === hasNewValue || sameValue(value, fragment.properties[key])
  })
}
