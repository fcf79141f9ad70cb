import { describeValue } from '../errors.js'
import type { Definition } from '../schema/definition.js'
import { schemaError } from '../schema/field-builder.js'

export const DEFINITION = Symbol('definition')

export interface ModelConstructor {
  new (): object
  readonly prototype: object
  readonly [DEFINITION]: Definition
  readonly dependencies?: Readonly<Record<string, readonly string[]>>
}

/** A class that programs instantiate: its fields, and what its body adds to them. */
export interface ModelType {
  readonly ctor: ModelConstructor
  readonly definition: Definition
  readonly computed: ReadonlySet<string>
  /** By field index: the field's key, then the computed properties that it feeds. */
  readonly changedKeys: readonly (readonly string[])[]
  /** Whether an object can be invalid although each value has the right type. */
  readonly hasRules: boolean
  /** Whether an instance was checked for class fields that hide model fields. */
  verified: boolean
}

const types = new WeakMap<object, ModelType>()

export function isModelClass(value: unknown): value is ModelConstructor {
  return typeof value === 'function' && DEFINITION in value
}

export function typeOf(ctor: unknown): ModelType {
  const known = types.get(ctor as object)
  if (known) return known
  if (!isModelClass(ctor)) {
    throw schemaError(`Expected a class made with model(), got ${describeValue(ctor)}`)
  }
  const definition = ctor[DEFINITION]
  const hasRules =
    overridesValidate(ctor) ||
    definition.fields.some((field) => field.leafChecks ?? field.contentChecks)
  const type = { ctor, definition, hasRules, verified: false, ...readDependencies(ctor) }
  types.set(ctor, type)
  return type
}

function overridesValidate(ctor: unknown): boolean {
  if (!isModelClass(ctor)) return false
  return Object.hasOwn(ctor.prototype, 'validate') || overridesValidate(Object.getPrototypeOf(ctor))
}

/** A subclass adds to its base's dependencies, and may replace single entries. */
function readDependencies(ctor: ModelConstructor): Pick<ModelType, 'computed' | 'changedKeys'> {
  const { name, fields, byKey } = ctor[DEFINITION]
  let declared: NonNullable<ModelConstructor['dependencies']> = {}
  for (let base: unknown = ctor; isModelClass(base); base = Object.getPrototypeOf(base)) {
    declared = { ...base.dependencies, ...declared }
  }
  const changedKeys = fields.map((field) => [field.key])
  for (const [property, sources] of Object.entries(declared)) {
    const fail = (problem: string) =>
      schemaError(`${name}.dependencies: ${problem}`, name, property)
    if (byKey.has(property) || !(property in ctor.prototype)) {
      throw fail(`"${property}" is not a computed property of the class`)
    }
    if (!Array.isArray(sources)) throw fail(`"${property}" needs an array of field names`)
    for (const source of new Set(sources as string[])) {
      if (!byKey.has(source)) throw fail(`"${property}" names "${source}", which is not a field`)
      changedKeys[byKey.get(source)!.index].push(property)
    }
  }
  return { computed: new Set(Object.keys(declared)), changedKeys }
}
