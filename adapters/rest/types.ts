import type {
  DefinedModel,
  FieldsOf,
  Instance,
  InstanceOf,
  Statics,
} from '../../src/model/define.js'
import type { HasFields, Key, SetOptions } from '../../src/model/model.js'
import type {
  Counter,
  List,
  ModelMap,
  RichText,
  RichTextNode,
  Text,
} from '../../src/schema/containers.js'
import type { Fields, Init, Read, ValueField } from '../../src/schema/field-types.js'
import type { Cancel, ObserveOptions } from '../../src/signal.js'
import type { Collection } from './collection/collection.js'
import type { RequestOptions } from './http/exchange.js'
import type { FetchOptions, SaveOptions } from './model/requests.js'

/** A container's content as a plain value. */
export type Content<T> = T extends Text
  ? string
  : T extends Counter
    ? number
    : T extends RichText
      ? readonly RichTextNode[]
      : T extends List<infer Item>
        ? readonly Item[]
        : T extends ModelMap<infer Value>
          ? ReadonlyMap<string, Value>
          : T

/** What `withRest` adds to a model. */
export interface Rest {
  /** Tells this object from all others in the process. It is never stored or sent. */
  readonly cid: string
  /** The collection that this model is in, or the first of several. */
  readonly collection: Collection<this> | null
  /** Reads as the collection's, else the one set here, else the class's. */
  baseUrl: string

  isNew(): boolean
  /** Whether a request is on its way, or waits its turn. */
  isBusy(): boolean
  /** Whether the attribute is not null. */
  has(key: Key<this>): boolean
  get<K extends Key<this>>(key: K): this[K]
  /** Gives null to an optional field, and its default to any other. */
  unset<F>(this: HasFields<F>, key: Key<F> | 'id', options?: SetOptions): boolean
  /** Unsets every field, the id too. */
  clear(options?: SetOptions): boolean
  /** A field's value before this model's last change. */
  previous<K extends Key<this>>(key: K): Content<this[K]>
  /** Whether the last change altered this key, or any. */
  hasChanged(key?: Key<this>): boolean
  /** The keys that the last change altered. */
  changedKeys(): Key<this>[]

  on<K extends Key<this>>(
    event: `change:${K}`,
    callback: (model: this, value: this[K]) => void,
    options?: ObserveOptions,
  ): Cancel
  on(
    event: 'change' | 'sync' | 'destroy',
    callback: (model: this) => void,
    options?: ObserveOptions,
  ): Cancel
  /** `error` is there if a request failed. */
  on(
    event: 'error',
    callback: (model: this, errors: string[], error?: Error) => void,
    options?: ObserveOptions,
  ): Cancel

  urlRoot(): string | undefined
  /** The record's URL, without the base URL. */
  url(): string
  /** Override it to use another URL than `url()` for one kind of request. */
  fetchUrl(): string | undefined
  createUrl(): string | undefined
  updateUrl(): string | undefined
  destroyUrl(): string | undefined
  /** Override it to turn a reply into a record. */
  parse(body: unknown): unknown
  /** The body of a save. During a PATCH, it has only the keys to send. */
  serialize(): unknown

  fetch(options?: FetchOptions<this>): Promise<this>
  /** Sets the values, then sends a POST if the model is new, and else a PUT or a PATCH. */
  save<F extends Fields, Self>(
    this: HasFields<F> & Self,
    values?: NoInfer<Init<F>> | null,
    options?: SaveOptions<NoInfer<Self>>,
  ): Promise<Self>
  /** Deletes the record, then takes the model out of its collections and parents. */
  destroy(options?: RequestOptions<this>): Promise<void>
}

export type RestClash<M> = [Extract<keyof M, keyof Rest>] extends [never]
  ? unknown
  : `'${Extract<keyof M, keyof Rest> & string}' is already a REST member`

export type IdAlias<F, K> = K extends 'id' ? unknown : { readonly id: Read<F[K & keyof F]> }

export type IdField<F, K> = K extends keyof F
  ? Record<never, never>
  : { id: ValueField<string | number | null> }

export type RestInstance<M, K> = Instance<
  M & Rest & IdAlias<FieldsOf<M>, K>,
  IdField<FieldsOf<M>, K>
>

export type RestClass<C, K> = DefinedModel<
  RestInstance<InstanceOf<C>, K>,
  FieldsOf<InstanceOf<C>> & IdField<FieldsOf<InstanceOf<C>>, K>
> &
  Statics<C> & { baseUrl: string }
