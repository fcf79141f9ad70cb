import { describeValue, JetstreamError } from '../../../src/errors.js'
import { model, type FieldsOf, type ModelClass } from '../../../src/model/define.js'
import { enqueue, holdEvents } from '../../../src/model/delivery.js'
import { replaceList, spliceList } from '../../../src/model/editing.js'
import { checkPosition } from '../../../src/model/handle.js'
import { modelOf } from '../../../src/model/instances.js'
import { findListSlot } from '../../../src/model/list.js'
import { typeOf, type ModelType } from '../../../src/model/model-type.js'
import type { Node, Slot } from '../../../src/model/node.js'
import { reportObserverError } from '../../../src/model/observing.js'
import { acceptLeaf } from '../../../src/model/values.js'
import { write } from '../../../src/model/write.js'
import type { List } from '../../../src/schema/containers.js'
import type { Init } from '../../../src/schema/field-types.js'
import { t } from '../../../src/schema/t.js'
import { checkCallback, Emitter, type Cancel, type ObserveOptions } from '../../../src/signal.js'
import { conclude, exchange, unlessAborted, type RequestOptions } from '../http/exchange.js'
import { describeRequest, type Sync } from '../http/sync.js'
import { nextPageIn, withBase, withQuery, type Query } from '../http/urls.js'
import { requestsOf, type FetchOptions } from '../model/requests.js'
import { cidOf, findCid } from '../model/rest-members.js'
import { findSettings, keyOf, type Settings } from '../records/identity.js'
import { muting } from '../records/reading.js'
import { makeNode, nodesFor } from './additions.js'
import { Members } from './members.js'
import { Merge } from './merge.js'

export interface CollectionOptions<M> {
  /** The URL of the records. The default is the class's `urlRoot`. */
  url?: string
  /** These three count for the collection's models too, in place of their own. */
  baseUrl?: string
  sync?: Sync
  timeout?: number
  /** A list field to keep the models in, so that they sync with its scope. */
  list?: List<M>
  /** Finds the records in a reply. */
  parse?(this: void, body: unknown): readonly unknown[]
}

export interface CollectionFetchOptions<Target = unknown> extends FetchOptions<Target> {
  query?: Query
  /** False keeps the models that the reply lacks, and adds new ones at the end. */
  remove?: boolean
}

/** What a collection needs of its models. */
interface Member {
  readonly cid: string
  readonly baseUrl: string
  urlRoot(): string | undefined
  parse(body: unknown): unknown
}

type Addition<M> = M | Init<FieldsOf<M>>

const invalidArgument = (message: string) => new JetstreamError('invalid-argument', message)

/** With no list given, the models are kept in that of a model which nobody else sees. */
function slotFor(type: ModelType, list: unknown): Slot {
  const { ctor, definition } = type
  if (list === undefined) {
    const Holder = model('Collection', { models: t.list(() => ctor) })
    return findListSlot(new Holder().models)!
  }
  const slot = findListSlot(list)
  const target = slot?.field.target?.() as ModelClass | undefined
  if (slot && findSettings(target) && (target === ctor || ctor.prototype instanceof target!)) {
    return slot
  }
  const got = slot ? `${slot.node.className}.${slot.field.key}` : describeValue(list)
  throw invalidArgument(`list must be a field made by t.list(() => ${definition.name}), got ${got}`)
}

/** The models of one REST class, in order, with one object for each id. */
export class Collection<M> implements Iterable<M> {
  url: string | undefined
  baseUrl: string | undefined
  readonly sync: Sync | undefined
  readonly timeout: number | undefined
  readonly #type: ModelType
  readonly #settings: Settings
  readonly #members: Members
  readonly #parse: CollectionOptions<M>['parse']
  readonly #events: Record<'reset' | 'sync' | 'error', Emitter<unknown[]>>
  #sample: Member | undefined
  #headers: Headers | undefined
  #fetchCount = 0
  /** The number of the last fetch that replaced the members. Earlier ones are of no more use. */
  #lastReplacement = 0
  #fetches: Promise<unknown> = Promise.resolve()

  constructor(modelClass: ModelClass<M & Member>, options: CollectionOptions<NoInfer<M>> = {}) {
    const settings = findSettings(modelClass)
    if (!settings) {
      throw invalidArgument(
        `A collection needs a class made with withRest(), got ${describeValue(modelClass)}`,
      )
    }
    this.url = options.url
    this.baseUrl = options.baseUrl
    this.sync = options.sync
    this.timeout = options.timeout
    this.#settings = settings
    this.#type = typeOf(modelClass)
    this.#parse = options.parse
    const slot = slotFor(this.#type, options.list)
    this.#members = Members.of(slot, this)
    const hooks = { onError: (error: unknown) => reportObserverError(slot.node, error) }
    this.#events = {
      reset: new Emitter(hooks),
      sync: new Emitter(hooks),
      error: new Emitter(hooks),
    }
  }

  get cid(): string {
    return cidOf(this)
  }

  get length(): number {
    return this.#members.shown.length
  }

  get first(): M | undefined {
    return this.at(0)
  }

  get last(): M | undefined {
    return this.at(-1)
  }

  /** The last fetch's `X-Total-Count` header. */
  get total(): number | undefined {
    const count = this.#headers?.get('x-total-count') ?? ''
    return /^\d+$/.test(count) ? Number(count) : undefined
  }

  /** The query for the page after the last one fetched, if its `Link` header names one. */
  get nextPage(): Query | undefined {
    return nextPageIn(this.#headers?.get('link') ?? null)
  }

  *[Symbol.iterator](): Iterator<M> {
    for (const node of [...this.#members.shown]) yield modelOf(node) as M
  }

  /** Whether a fetch is on its way. */
  isBusy(): boolean {
    return this.#members.traffic.size > 0
  }

  /** A negative index counts from the end. */
  at(index: number): M | undefined {
    const node = this.#members.shown.at(index)
    return node && (modelOf(node) as M)
  }

  get(idOrCid: string | number | null): M | undefined {
    if (idOrCid === null || idOrCid === undefined) return undefined
    const key = String(idOrCid)
    const hasCid = (node: Node): boolean => node.model !== null && findCid(node.model) === key
    const members = this.#members
    const node = members.find(key) ?? (key.startsWith('cid-') ? members.shown.find(hasCid) : null)
    return node ? (modelOf(node) as M) : undefined
  }

  /** For an id that is here already, gives the member that has it, with any plain values set. */
  add(models: readonly Addition<M>[], options?: { at?: number; silent?: boolean }): M[]
  add(model: Addition<M>, options?: { at?: number; silent?: boolean }): M
  add(added: unknown, { at, silent }: { at?: number; silent?: boolean } = {}): M | M[] {
    const members = this.#members
    let nodes: Node[] = []
    this.#edit(silent, () => {
      if (at !== undefined) checkPosition(members.slot, 'an index', at, this.length)
      const next = at === undefined ? undefined : members.shown[at]
      nodes = nodesFor(members, this.#type, Array.isArray(added) ? added : [added], false)
      const joining = [...new Set(nodes)].filter((node) => !members.holds(node))
      spliceList(members.slot, next ? members.all.indexOf(next) : members.all.length, 0, joining)
    })
    const models = nodes.map((node) => modelOf(node) as M)
    return Array.isArray(added) ? models : models[0]
  }

  /** Takes models out, and asks nothing of the server. */
  remove(models: M | readonly M[], options: { silent?: boolean } = {}): void {
    const { slot } = this.#members
    this.#edit(options.silent, () => {
      for (const member of Array.isArray(models) ? models : [models]) {
        this.#members.remove(acceptLeaf(slot.node.className, slot.field, member) as Node)
      }
    })
  }

  /** Replaces the members, and fires `reset` in place of `add` and `remove`. */
  reset(models: Iterable<Addition<M>> = [], { silent }: { silent?: boolean } = {}): void {
    const members = this.#members
    write(() => {
      let nodes: Node[] = []
      muting(silent, () => (nodes = nodesFor(members, this.#type, [...models], true)))
      members.edit({ silent: true }, () => replaceList(members.slot, [...new Set(nodes)]))
    })
    if (silent) return
    holdEvents(() =>
      enqueue(() => {
        this.#events.reset.emit(this)
        members.emit('update')
      }),
    )
  }

  /** Makes a model and saves it. It joins the collection once the server has taken it. */
  create(values: Init<FieldsOf<M>>, options: RequestOptions<M> = {}): Promise<M> {
    let created: M
    const work = async (): Promise<unknown> => {
      const node = makeNode(this.#type, values)
      const body = await requestsOf(node.model!).save(this, null, {
        ...options,
        onSuccess: undefined,
        creates: true,
      })
      const members = this.#members
      this.#edit(options.silent, () => {
        // A fetch may have brought the record before the reply did.
        const twin = members.find(keyOf(node))
        spliceList(members.slot, twin ? members.all.indexOf(twin) : members.all.length, 0, [node])
        members.dropTwins()
      })
      created = modelOf(members.find(keyOf(node)) ?? node) as M
      return body
    }
    return conclude(work(), () => [created, created], options, this.#fireError)
  }

  /** Merges the server's records by id, as one change. */
  fetch(options: CollectionFetchOptions<this> = {}): Promise<this> {
    const work = this.#fetch(options, this.#fetches)
    this.#fetches = Promise.allSettled([this.#fetches, work]).then(() => {})
    return conclude(work, () => [this, this], options, this.#fireError)
  }

  /** `change` is for a member's attributes. */
  on(
    event: 'add' | 'remove' | 'change',
    callback: (model: M) => void,
    options?: ObserveOptions,
  ): Cancel
  /** `update` fires once for each change of the members or their order. */
  on(
    event: 'update' | 'reset' | 'sync',
    callback: (collection: this) => void,
    options?: ObserveOptions,
  ): Cancel
  on(
    event: 'error',
    callback: (collection: this, errors: string[], error: Error) => void,
    options?: ObserveOptions,
  ): Cancel
  on(event: string, callback: (...args: never[]) => unknown, options?: ObserveOptions): Cancel {
    checkCallback(callback)
    const forward = callback as (...args: unknown[]) => unknown
    switch (event) {
      case 'add':
      case 'remove':
      case 'change':
        return this.#members.emitterOf(event).listen(forward, options)
      case 'update':
        return this.#members.emitterOf(event).listen(() => forward(this), options)
      case 'reset':
      case 'sync':
      case 'error':
        return this.#events[event].listen(forward, options)
      default:
        throw invalidArgument(`A collection has no event ${describeValue(event)}`)
    }
  }

  /** Cancels the listeners that were given this owner. */
  removeObservers(owner: object): void {
    this.#members.removeOwner(owner)
    for (const emitter of Object.values(this.#events)) emitter.removeOwner(owner)
  }

  toJSON(): M[] {
    return [...this]
  }

  readonly #fireError = (errors: string[], error: Error): boolean => {
    const isHeard = this.#events.error.hasListeners
    this.#events.error.emit(this, errors, error)
    return isHeard
  }

  #edit(silent: boolean | undefined, change: () => void): void {
    write(() => this.#members.edit({ silent }, () => muting(silent, change)))
  }

  async #fetch(
    options: CollectionFetchOptions<never>,
    earlier: Promise<unknown>,
  ): Promise<unknown> {
    const number = ++this.#fetchCount
    const sample = (this.#sample ??= makeNode(this.#type, {}).model as Member)
    const path = this.url ?? sample.urlRoot()
    if (path === undefined) {
      const message = `A collection of ${this.#type.definition.name} has no URL. Give it a url, or its class a urlRoot`
      throw new JetstreamError('no-url', message)
    }
    const url = withQuery(withBase(this.baseUrl ?? sample.baseUrl, path), options.query)
    const request = { method: 'read', url } as const
    const { sync, timeout } = this.#settings
    const { signal } = options
    const merge = new Merge(this.#members, this.#type)
    try {
      const limit = options.timeout ?? this.timeout ?? timeout
      const { body, headers, isCached } = await exchange(this.sync ?? sync, request, limit, signal)
      const remove = (options.remove ?? true) && !isCached
      // Pages are added in the order in which they were asked for.
      if (!remove) await unlessAborted(earlier, signal)
      if (number < this.#lastReplacement) return body
      if (isCached) merge.backdate()
      holdEvents(() => {
        if (body !== undefined) {
          const where = `The reply to ${describeRequest(request)}`
          const keepEdits = options.keepEdits || isCached
          merge.apply(this.#recordsIn(body, sample), where, { ...options, remove, keepEdits })
          if (remove) this.#lastReplacement = number
        }
        this.#headers = headers
      })
      if (!options.silent) this.#events.sync.emit(this)
      return body
    } finally {
      merge.end()
    }
  }

  /** A model's `parse` that takes a record out of an envelope finds none in a list's records. */
  #recordsIn(body: unknown, sample: Member): unknown {
    const records = this.#parse ? this.#parse(body) : body
    if (!Array.isArray(records)) return records
    return records.map((record: unknown) => (record && sample.parse(record)) ?? record)
  }
}
