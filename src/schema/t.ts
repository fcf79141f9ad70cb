import { describeValue } from '../errors.js'
import * as codecs from './codecs.js'
import type { Counter, List, RichText, RichTextNode, Text } from './containers.js'
import { FieldBuilder, schemaError, type FieldSpec } from './field-builder.js'
import type {
  ContainerField,
  Default,
  Field,
  MapField,
  NotAClass,
  RefField,
  RefListField,
  Thunk,
  ValueField,
} from './field-types.js'
import type { Json } from './json.js'
import type { Shape } from './kinds.js'

type Plain<T> = (initial?: Default<T>) => ValueField<T>
type EnumValues = readonly [string, ...string[]] | readonly [number, ...number[]]

export interface FieldTypes {
  string: Plain<string>
  /** Any finite number. */
  number: Plain<number>
  boolean: Plain<boolean>
  /** A safe integer. */
  int: Plain<number>
  uint: Plain<number>
  int8: Plain<number>
  uint8: Plain<number>
  int16: Plain<number>
  uint16: Plain<number>
  int32: Plain<number>
  uint32: Plain<number>
  /** Each read gives a new `Date`. */
  date: Plain<Date>
  /** Reads in lower case, as `#rrggbb` when opaque and `#rrggbbaa` otherwise. */
  color: Plain<string>
  /** Each read gives a copy. */
  bytes: Plain<Uint8Array>
  /** The default is the first value unless one is given. */
  enum<const V extends EnumValues>(values: V, initial?: Default<V[number]>): ValueField<V[number]>
  /** Reads frozen, and merges as one value. */
  json<T = Json>(initial: Default<T>): ValueField<T>
  ref<F extends Thunk>(target: F & NotAClass<F>, initial?: Thunk): RefField<F>
  list<F extends Thunk>(target: F & NotAClass<F>, initial?: Thunk): RefListField<F>
  list<T>(
    element: ValueField<T>,
    initial?: Default<readonly NoInfer<T>[]>,
  ): ContainerField<List<T>, readonly T[]>
  map<F extends Field<true>>(value: F, initial?: Thunk | object): MapField<F>
  text(initial?: Default<string>): ContainerField<Text, string>
  richText(
    initial?: Default<readonly RichTextNode[]>,
  ): ContainerField<RichText, readonly RichTextNode[]>
  counter(initial?: Default<number>): ContainerField<Counter, number>
}

function fieldOf(codec: codecs.Codec, shape: Shape = 'value') {
  return (initial?: unknown) => new FieldBuilder({ shape, codec, initial })
}

const signed = (bits: number) =>
  fieldOf(codecs.integerCodec(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1))
const unsigned = (bits: number) => fieldOf(codecs.integerCodec(0, 2 ** bits - 1))

function enumeration(values: EnumValues, initial?: unknown): FieldBuilder {
  const listed: unknown[] = Array.isArray(values) ? values : []
  const alike = listed.every((value) => typeof value === 'string') || listed.every(Number.isFinite)
  if (listed.length === 0 || !alike) {
    throw schemaError('t.enum() takes a non-empty array of strings, or of numbers')
  }
  return fieldOf(codecs.enumCodec([...values]))(initial)
}

function reference(target: unknown, initial?: unknown): FieldBuilder {
  if (typeof target !== 'function' || 'extend' in target) {
    throw schemaError(`A reference takes () => Class, got ${describeValue(target)}`)
  }
  const spec = { shape: 'value', codec: codecs.refCodec, nullable: true, initial } as const
  return new FieldBuilder({ ...spec, target: target as () => unknown })
}

function container(shape: 'list' | 'map', element: unknown, initial: unknown): FieldBuilder {
  const spec: FieldSpec = (element instanceof FieldBuilder ? element : reference(element)).spec
  if (spec.shape !== 'value') {
    throw schemaError(`A ${shape} cannot hold a ${spec.shape}: put that in a model of its own`)
  }
  if (spec.local || spec.guarded || spec.owned || spec.minSyncInterval || spec.renamedFrom) {
    throw schemaError(`Only .optional() and .check() apply to the elements of a ${shape}`)
  }
  const nullable = spec.nullable && !(shape === 'list' && spec.target)
  return new FieldBuilder({ ...spec, shape, initial, nullable })
}

/** The field types. A default is the first argument, or the second where the first is a type. */
export const t = {
  string: fieldOf(codecs.stringCodec),
  number: fieldOf(codecs.numberCodec),
  boolean: fieldOf(codecs.booleanCodec),
  int: fieldOf(codecs.integerCodec(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER)),
  uint: unsigned(53),
  int8: signed(8),
  uint8: unsigned(8),
  int16: signed(16),
  uint16: unsigned(16),
  int32: signed(32),
  uint32: unsigned(32),
  date: fieldOf(codecs.dateCodec),
  color: fieldOf(codecs.colorCodec),
  bytes: fieldOf(codecs.bytesCodec),
  enum: enumeration,
  json: fieldOf(codecs.jsonCodec),
  ref: reference,
  list: (element: unknown, initial?: unknown) => container('list', element, initial),
  map: (value: unknown, initial?: unknown) => container('map', value, initial),
  text: fieldOf(codecs.textCodec, 'text'),
  richText: fieldOf(codecs.richTextCodec, 'richText'),
  counter: fieldOf(codecs.numberCodec, 'counter'),
} satisfies Record<keyof FieldTypes, unknown> as unknown as FieldTypes
