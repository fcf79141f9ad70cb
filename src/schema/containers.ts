import type * as Y from 'yjs'
import type { Json } from './json.js'

/** Reads like an array. A list of models is an ordered set: inserting a member again moves it. */
export interface List<T> extends ReadonlyArray<T> {
  /** Leaves a model that is a member where it is. Returns the new length. */
  push(...items: T[]): number
  insert(index: number, ...items: T[]): void
  /** As `Array.prototype.splice`. */
  splice(start: number, deleteCount?: number, ...items: T[]): T[]
  /** Removes the first equal item, and returns whether there was one. */
  remove(item: T): boolean
  /** Afterwards the item is at index `to`. */
  move(from: number, to: number): void
  /** Makes the list equal to `items`, writing only the difference. */
  replace(items: Iterable<T>): void
}

/** Like a `Map` with string keys. It iterates in key order, so that every peer agrees. */
export interface ModelMap<T> extends Iterable<[string, T]> {
  readonly size: number
  get(key: string): T | undefined
  has(key: string): boolean
  set(key: string, value: T): this
  delete(key: string): boolean
  clear(): void
  keys(): IterableIterator<string>
  values(): IterableIterator<T>
  entries(): IterableIterator<[string, T]>
  forEach(callback: (value: T, key: string, map: this) => void): void
}

/** Text in which concurrent edits all survive. Positions count UTF-16 code units. */
export interface Text {
  readonly length: number
  insert(index: number, text: string): void
  delete(index: number, count: number): void
  /** Makes the text equal to `text`, writing only the difference. */
  set(text: string): void
  toString(): string
  /** For editor bindings. Writes through it skip validation. */
  readonly y: Y.Text
}

type Attributes = { readonly [name: string]: Json }

/** A run of text, or one embed, with its formatting. */
export type RichTextRun = {
  readonly insert: string | Attributes
  readonly attributes?: Attributes
}

export type RichTextNode =
  | {
      readonly type: string
      readonly attributes?: Attributes
      readonly children?: readonly RichTextNode[]
    }
  | { readonly text: readonly RichTextRun[] }

export interface RichText {
  toJSON(): readonly RichTextNode[]
  /** For editor bindings. Writes through it skip validation. */
  readonly y: Y.XmlFragment
}

/** A number to which concurrent increments all add. */
export interface Counter {
  readonly value: number
  increment(amount?: number): void
}
