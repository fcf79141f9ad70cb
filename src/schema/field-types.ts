import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { List, ModelMap } from './containers.js'

// Members that start with `~` exist for the compiler only.

export interface Field<Writable extends boolean = boolean> {
  readonly '~writable': Writable
  /** Observed as usual, but never stored or sent. */
  local(): this
  /** Changed only by change sets that the server confirms. */
  guarded(): this
  /** Stores at most one value per interval, and always the last. */
  minSyncInterval(milliseconds: number): this
  /** Keeps using the name under which the field was first stored. */
  renamedFrom(name: string): this
  /** Refuses values that a synchronous Standard Schema (Zod, Valibot, ArkType...) rejects. */
  check(schema: StandardSchemaV1): this
}

export interface ValueField<T> extends Field<true> {
  readonly '~read': T
  readonly '~init': T
  /** Allows null, which becomes the default unless one was given. */
  optional(): ValueField<T | null>
}

// A thunk is typed as `Function`: any narrower type makes the compiler resolve the class too soon
// for a model to refer to itself.
// eslint-disable-next-line @typescript-eslint/no-unsafe-function-type
export type Thunk = Function
export type Target<F> = F extends () => abstract new (...args: never) => infer M ? M : never
export type NotAClass<F> = F extends abstract new (...args: never) => unknown
  ? 'write () => Class'
  : unknown

export interface RefField<F> extends Field<true> {
  readonly '~read': Target<F> | null
  readonly '~init': Target<F> | null
  /** A reference may always be null, so this changes nothing. */
  optional(): this
  /** The target is in at most one owned field: putting it here takes it from there. */
  owned(): this
}

export interface RefListField<F> extends Field<false> {
  readonly '~read': List<Target<F>>
  readonly '~init': readonly Target<F>[]
  /** Each item is in at most one owned field: putting it here takes it from there. */
  owned(): this
}

export interface MapField<F> extends Field<false> {
  readonly '~read': ModelMap<Read<F>>
  readonly '~init': Readonly<Record<string, InitOf<F>>> | Iterable<readonly [string, InitOf<F>]>
}

export interface ContainerField<Container, Content> extends Field<false> {
  readonly '~read': Container
  readonly '~init': Content
}

export type Fields = Record<string, Field>
export type Read<F> = F extends { '~read': infer T } ? T : never
export type InitOf<F> = F extends { '~init': infer T } ? T : never

/** The properties that a set of fields gives a model. Containers cannot be assigned. */
export type Props<F extends Fields> = {
  -readonly [K in keyof F as F[K]['~writable'] extends true ? K : never]: Read<F[K]>
} & { readonly [K in keyof F as F[K]['~writable'] extends true ? never : K]: Read<F[K]> }

/** Values for some of a set of fields, as a constructor and `set` take them. */
export type Init<F extends Fields> = { [K in keyof F]?: InitOf<F[K]> }

/** A value, or a function that is called once for each object. */
export type Default<T> = T | (() => T)
