import { nodeOf } from '../../../src/model/instances.js'
import type { Model, SetOptions } from '../../../src/model/model.js'
import type { ModelField } from '../../../src/schema/definition.js'
import type { Json } from '../../../src/schema/json.js'
import type { Cancel, ObserveOptions } from '../../../src/signal.js'
import { membershipsOf, type Keeper, type Members } from '../collection/members.js'
import { conclude, type RequestOptions } from '../http/exchange.js'
import { withId } from '../http/urls.js'
import { keyOf, UNDECLARED } from '../records/identity.js'
import { recordOf, undeclaredOf } from '../records/serialize.js'
import {
  changedKeysOf,
  fieldFor,
  fireError,
  followChanges,
  listen,
  previousOf,
  unsetValues,
} from './attributes.js'
import { findRequests, requestsOf, type FetchOptions, type SaveOptions } from './requests.js'

const cids = new WeakMap<object, string>()
let lastCid = 0

export const findCid = (holder: object): string | undefined => cids.get(holder)

export function cidOf(holder: object): string {
  if (!cids.has(holder)) cids.set(holder, `cid-${++lastCid}`)
  return cids.get(holder)!
}

/** The members that `Rest` describes, on a subclass of `base`. */
export function addRestMembers(base: typeof Model, urlRoot: string | undefined): typeof Model {
  return class extends base {
    #baseUrl: string | undefined
    #members: Members | undefined

    constructor(init?: object) {
      super(init)
      followChanges(nodeOf(this))
    }

    get cid(): string {
      return cidOf(this)
    }

    get collection(): Keeper | null {
      const node = nodeOf(this)
      if (!this.#members?.holds(node)) this.#members = membershipsOf(node).at(0)
      return findRequests(this)?.keeper ?? this.#members?.keeper ?? null
    }

    get baseUrl(): string {
      const ofClass = this.constructor as { baseUrl?: string }
      return this.collection?.baseUrl ?? this.#baseUrl ?? ofClass.baseUrl ?? ''
    }

    set baseUrl(url: string | undefined) {
      this.#baseUrl = url
    }

    isNew(): boolean {
      return keyOf(nodeOf(this)) === undefined
    }

    isBusy(): boolean {
      return findRequests(this)?.isBusy ?? false
    }

    has(key: string): boolean {
      return (this.get(key) ?? null) !== null
    }

    get(key: string): unknown {
      const node = nodeOf(this)
      const undeclared = node.type.definition.byKey.has(key) ? null : undeclaredOf(node)
      if (key !== 'id' && undeclared && Object.hasOwn(undeclared, key)) return undeclared[key]
      const value: unknown = Reflect.get(this, key)
      return typeof value === 'function' ? undefined : value
    }

    unset(key: string, options?: SetOptions): boolean {
      return this.#unset([fieldFor(nodeOf(this), key)], options)
    }

    clear(options?: SetOptions): boolean {
      return this.#unset(nodeOf(this).type.definition.fields, options)
    }

    previous(key: string): unknown {
      return previousOf(nodeOf(this), key)
    }

    hasChanged(key?: string): boolean {
      const keys = changedKeysOf(nodeOf(this))
      return key === undefined ? keys.length > 0 : keys.includes(key)
    }

    changedKeys(): string[] {
      return changedKeysOf(nodeOf(this))
    }

    on(event: string, callback: () => unknown, options?: ObserveOptions): Cancel {
      return listen(nodeOf(this), event, callback, options)
    }

    override toJSON(): Record<string, Json> {
      const json = super.toJSON()
      delete json[UNDECLARED]
      return json
    }

    urlRoot(): string | undefined {
      return urlRoot
    }

    url(): string {
      const node = nodeOf(this)
      const root = this.collection?.url ?? this.urlRoot()
      if (root === undefined || root === null) {
        throw node.error('no-url', 'it has no URL. Give it a urlRoot, or a collection with a url')
      }
      const key = keyOf(node)
      return key === undefined ? root : withId(root, key, node.className)
    }

    fetchUrl(): void {}
    createUrl(): void {}
    updateUrl(): void {}
    destroyUrl(): void {}

    parse(body: unknown): unknown {
      return body
    }

    serialize(): unknown {
      return recordOf(nodeOf(this), findRequests(this)?.patching)
    }

    fetch(options: FetchOptions = {}): Promise<this> {
      const work = requestsOf(this).fetch(this.collection ?? undefined, options)
      return this.#conclude(work, this, options)
    }

    save(values?: object | null, options: SaveOptions = {}): Promise<this> {
      const work = requestsOf(this).save(this.collection ?? undefined, values, options)
      return this.#conclude(work, this, options)
    }

    destroy(options: RequestOptions = {}): Promise<void> {
      const work = requestsOf(this).destroy(this.collection ?? undefined, options)
      return this.#conclude(work, undefined, options)
    }

    #unset(fields: readonly ModelField[], options: SetOptions | undefined): boolean {
      const model = this as { set(values: object, options?: SetOptions): boolean }
      return model.set(unsetValues(nodeOf(this), fields), options)
    }

    #conclude<T>(work: Promise<unknown>, result: T, options: RequestOptions): Promise<T> {
      const node = nodeOf(this)
      return conclude(work, () => [this, result], options, fireError.bind(null, node))
    }
  }
}
