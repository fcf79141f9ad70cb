import type { ModelMap } from '../schema/containers.js'
import { sortedEntries } from '../schema/kinds.js'
import { assign, putEntry } from './editing.js'
import { edit, INSPECT } from './handle.js'
import type { Slot } from './node.js'
import { acceptKey, acceptLeaf, expose } from './values.js'

export class MapHandle implements ModelMap<unknown> {
  readonly #slot: Slot

  constructor(slot: Slot) {
    this.#slot = slot
  }

  get #held(): Map<string, unknown> {
    return this.#slot.value as Map<string, unknown>
  }

  get #sorted(): [string, unknown][] {
    return (this.#slot.cache ??= sortedEntries(this.#held)) as [string, unknown][]
  }

  get size(): number {
    return this.#held.size
  }

  get(key: string): unknown {
    return expose(this.#slot.field, this.#held.get(key))
  }

  has(key: string): boolean {
    return this.#held.has(key)
  }

  set(key: string, value: unknown): this {
    const slot = this.#slot
    const { className } = slot.node
    const held = acceptLeaf(className, slot.field, value)
    edit(slot, () => putEntry(slot, acceptKey(className, slot.field, key), held))
    return this
  }

  delete(key: string): boolean {
    const existed = this.has(key)
    if (existed) edit(this.#slot, () => putEntry(this.#slot, key, undefined))
    return existed
  }

  clear(): void {
    edit(this.#slot, () => assign(this.#slot.node, this.#slot.field, new Map()))
  }

  *keys(): IterableIterator<string> {
    for (const [key] of this.#sorted) yield key
  }

  *values(): IterableIterator<unknown> {
    for (const [, value] of this) yield value
  }

  *entries(): IterableIterator<[string, unknown]> {
    for (const [key, held] of this.#sorted) yield [key, expose(this.#slot.field, held)]
  }

  forEach(callback: (value: unknown, key: string, map: this) => void): void {
    for (const [key, value] of this) callback(value, key, this)
  }

  [Symbol.iterator](): IterableIterator<[string, unknown]> {
    return this.entries()
  }

  toJSON(): object {
    return Object.fromEntries(this)
  }

  [INSPECT](): object {
    return new Map(this)
  }
}
