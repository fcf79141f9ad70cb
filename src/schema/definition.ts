import type { StandardSchemaV1 } from '@standard-schema/spec'
import { describeValue } from '../errors.js'
import { textCodec, type Codec } from './codecs.js'
import { FieldBuilder, schemaError } from './field-builder.js'
import { isPlainObject } from './json.js'
import { suffixOf, type StoredField } from './kinds.js'

/** A field in its class. `key` is the property, and `name` what documents call it. */
export interface ModelField extends StoredField {
  readonly key: string
  /** Its position among the class's fields, which subclasses keep. */
  readonly index: number
  readonly codec: Codec
  readonly target: (() => unknown) | undefined
  readonly initial: unknown
  readonly nullable: boolean
  readonly local: boolean
  /** One value that is not a reference. */
  readonly plain: boolean
  readonly minSyncInterval: number
  readonly leafChecks: readonly StandardSchemaV1[] | undefined
  readonly contentChecks: readonly StandardSchemaV1[] | undefined
  /** For an adapter's index: called with each `Edit` before it shows, even one that takes back. */
  onEdit: ((edit: never) => void) | undefined
}

/** The fields of a model class, inherited ones first. */
export class Definition {
  readonly fields: readonly ModelField[]
  readonly synced: readonly ModelField[]
  /** The synced fields that are plain. */
  readonly plain: readonly ModelField[]
  /** The fields that hold models, local ones included. */
  readonly links: readonly ModelField[]
  readonly byKey: ReadonlyMap<string, ModelField>
  readonly bySuffix: ReadonlyMap<string, ModelField>

  constructor(
    readonly name: string,
    readonly storedName: string,
    builders: unknown,
    inherited: readonly ModelField[] = [],
  ) {
    for (const className of [name, storedName]) {
      if (!textCodec.accept(className)) {
        throw schemaError(`A model needs a name, got ${describeValue(className)}`)
      }
    }
    if (!isPlainObject(builders)) {
      throw schemaError(`${name}: expected an object of fields, got ${describeValue(builders)}`)
    }
    const added = Object.entries(builders).map(([key, builder], position) =>
      bindField(name, key, builder, inherited.length + position),
    )
    this.fields = [...inherited, ...added]
    this.synced = this.fields.filter((field) => !field.local)
    this.plain = this.synced.filter((field) => field.plain)
    this.links = this.fields.filter((field) => field.target)
    this.byKey = new Map(this.fields.map((field) => [field.key, field]))
    this.bySuffix = new Map(this.synced.map((field) => [field.suffix, field]))

    for (const field of this.synced) {
      const twin = this.bySuffix.get(field.suffix)!
      if (twin.key === field.key) continue
      const message = `${name}.${field.key} and ${name}.${twin.key} are both stored as "${field.name}"`
      throw schemaError(message, name, field.key)
    }
  }
}

function bindField(className: string, key: string, builder: unknown, index: number): ModelField {
  if (!(builder instanceof FieldBuilder)) {
    const message = `${className}.${key}: expected a field such as t.string(), got ${describeValue(builder)}`
    throw schemaError(message, className, key)
  }
  const { spec } = builder
  const name = spec.renamedFrom ?? key
  if (!textCodec.accept(name)) {
    throw schemaError(`${className}: ${describeValue(name)} cannot name a field`, className, key)
  }
  return {
    key,
    name,
    index,
    shape: spec.shape,
    leaf: spec.codec.leaf,
    suffix: suffixOf(name, spec.shape, spec.codec.leaf),
    codec: spec.codec,
    target: spec.target,
    initial: spec.initial,
    nullable: spec.nullable ?? false,
    local: spec.local ?? false,
    guarded: spec.guarded ?? false,
    owned: spec.owned ?? false,
    plain: spec.shape === 'value' && !spec.target,
    minSyncInterval: spec.minSyncInterval ?? 0,
    leafChecks: spec.leafChecks,
    contentChecks: spec.contentChecks,
    onEdit: undefined,
  }
}
