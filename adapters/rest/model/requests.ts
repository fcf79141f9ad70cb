import { JetstreamError } from '../../../src/errors.js'
import { holdEvents } from '../../../src/model/delivery.js'
import { assign } from '../../../src/model/editing.js'
import { contentOf } from '../../../src/model/edits.js'
import { nodeOf, setId } from '../../../src/model/instances.js'
import { current } from '../../../src/model/journal.js'
import type { Model } from '../../../src/model/model.js'
import type { Node } from '../../../src/model/node.js'
import { validateNew } from '../../../src/model/validation.js'
import { write } from '../../../src/model/write.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { leavesOf } from '../../../src/schema/kinds.js'
import { membershipsOf, type Keeper } from '../collection/members.js'
import { exchange, unlessAborted, type Reply, type RequestOptions } from '../http/exchange.js'
import { describeRequest, type SyncRequest } from '../http/sync.js'
import { idInLocation, withBase } from '../http/urls.js'
import { derivedIdOf, keyOf, recordFields, settingsOf } from '../records/identity.js'
import { readId } from '../records/leaves.js'
import { isUnsaved, ledgerOf, LONG_AGO, tick, treeOf, Watch } from '../records/ledger.js'
import { asReplyError, checkRecord, keyIn, muting, Reading } from '../records/reading.js'

export interface FetchOptions<Target = unknown> extends RequestOptions<Target> {
  /** Also keeps the unsaved edits that were made before the call. */
  keepEdits?: boolean
}

export interface SaveOptions<Target = unknown> extends RequestOptions<Target> {
  /** Sends only the given values, or with none given, the fields that are unsaved. */
  patch?: boolean
}

type Method = SyncRequest['method']
type Request = Pick<SyncRequest, 'method' | 'url' | 'body'>

const URL_OVERRIDES = {
  read: 'fetchUrl',
  create: 'createUrl',
  update: 'updateUrl',
  patch: 'updateUrl',
  delete: 'destroyUrl',
} as const

/** The members of a model that its class may override. */
type Hooks = Model &
  Record<(typeof URL_OVERRIDES)[Method], () => string | undefined> & {
    readonly baseUrl: string
    url(): string
    urlRoot(): string | undefined
    parse(body: unknown): unknown
    serialize(): unknown
  }

/** The fields of a record that differ from the server's, in themselves or in what they hold. */
function unsavedFields(node: Node): ModelField[] {
  const hasUnsaved = (child: Node): boolean =>
    recordFields(child.type).some((field) => isUnsaved(child, field))
  return recordFields(node.type).filter(
    (field) => isUnsaved(node, field) || [...nestedIn(node, [field])].some(hasUnsaved),
  )
}

function nestedIn(node: Node, fields: readonly ModelField[]): Set<Node> {
  const links = fields.filter((field) => field.target)
  const children = links.flatMap((field) => [...leavesOf(field, contentOf(node, field))])
  return treeOf(children.filter(Boolean) as Node[], node)
}

const queues = new WeakMap<object, Requests>()

export const findRequests = (model: object): Requests | undefined => queues.get(model)

export function requestsOf(model: object): Requests {
  let requests = queues.get(model)
  if (!requests) queues.set(model, (requests = new Requests(model as Hooks)))
  return requests
}

/** Sends one model's requests, one at a time and in order. Each resolves with its reply's body. */
export class Requests {
  /** While a request is built: the collection that the model was in when it was asked for. */
  keeper: Keeper | undefined
  /** While a PATCH is built: its fields. */
  patching: readonly ModelField[] | undefined
  readonly #model: Hooks
  readonly #node: Node
  #last: Promise<unknown> | undefined
  #pending = 0
  #wasCreated = false
  /** The id in a reply to a POST that could not be read. Posting again would make a second record. */
  #unreadId: unknown

  constructor(model: Hooks) {
    this.#model = model
    this.#node = nodeOf(model)
  }

  get isBusy(): boolean {
    return this.#pending > 0
  }

  async fetch(keeper: Keeper | undefined, options: FetchOptions<never>): Promise<unknown> {
    const node = this.#node
    const watch = new Watch([node])
    return this.#inTurn(options, async () => {
      const key = keyOf(node)
      const request = this.#build('read', keeper)
      watch.askedAt = tick()
      const { body, isCached } = await this.#send(request, keeper, options)
      if (isCached) watch.askedAt = LONG_AGO
      const reading = { ...options, keepEdits: options.keepEdits || isCached }
      const isStale = keyOf(node) !== key || ledgerOf(node).askedAt > watch.askedAt
      if (body !== undefined && !isStale) {
        this.#explaining(request, body, () => this.#readFetched(body, watch, reading))
      }
      if (!options.silent) node.observers?.sync?.emit()
      return body
    })
  }

  async save(
    keeper: Keeper | undefined,
    values: object | null | undefined,
    options: SaveOptions<never> & { creates?: boolean },
  ): Promise<unknown> {
    const node = this.#node
    options.signal?.throwIfAborted()
    const given = Object.entries(values ?? {}).filter(([, value]) => value !== undefined)
    const keys = given.map(([key]) => key)
    const send = async (endWrite: () => void): Promise<unknown> => {
      const key = keyOf(node)
      const isNew = key === undefined || options.creates
      const method = isNew ? 'create' : options.patch ? 'patch' : 'update'
      let fields = recordFields(node.type)
      if (method === 'patch') {
        fields = keys.length > 0 ? fields.filter((f) => keys.includes(f.key)) : unsavedFields(node)
      }
      const request = this.#build(method, keeper, fields)
      const nested = nestedIn(node, fields)
      const watch = new Watch([node])
      const reply = await this.#send(request, keeper, options)
      endWrite()
      this.#wasCreated ||= method === 'create'
      if (keyOf(node) === key) {
        watch.acknowledge(node, fields)
        for (const child of nested) {
          if (!watch.isOvertaken(child)) watch.acknowledge(child, recordFields(child.type))
        }
        this.#explaining(request, reply.body, () => this.#readSaved(request, reply, watch, options))
      }
      if (!options.silent) node.observers?.sync?.emit()
      return reply.body
    }
    this.#set(values ?? {}, options.silent)
    return this.#writeInTurn(keys, options, send)
  }

  async destroy(keeper: Keeper | undefined, options: RequestOptions<never>): Promise<unknown> {
    const node = this.#node
    return this.#writeInTurn([], options, async () => {
      const isNew = keyOf(node) === undefined
      const reply = isNew
        ? undefined
        : await this.#send(this.#build('delete', keeper), keeper, options)
      ledgerOf(node).destroyedAt = tick()
      write(() => {
        for (const members of membershipsOf(node)) {
          members.destroyed.add(keyOf(node))
          members.edit({ silent: options.silent }, () => members.remove(node))
        }
        this.#model.detach()
      })
      if (!options.silent) node.observers?.destroy?.emit()
      return reply?.body
    })
  }

  /** Unlike `set`, this throws, and it also refuses a model that was invalid already. */
  #set(values: object, silent: boolean | undefined): void {
    const node = this.#node
    const onError = (errors: string[]): never => {
      throw new JetstreamError('invalid-value', errors.join('; '), {
        className: node.className,
        errors,
      })
    }
    const model = this.#model as { set(values: object, options: object): boolean }
    write(() => {
      muting(silent, () => model.set(values, { onError }))
      validateNew(node)
    })
  }

  #inTurn<T>({ signal }: RequestOptions<never>, task: () => Promise<T>): Promise<T> {
    // A change set that is open may yet be taken back, so nothing is sent from inside one.
    const earlier = this.#last ?? (current.journal ? Promise.resolve() : undefined)
    let release!: () => void
    const ended = new Promise<void>((resolve) => (release = resolve))
    const last = (this.#last = earlier ? earlier.then(() => ended) : ended)
    const run = async (): Promise<T> => {
      this.#pending++
      try {
        if (earlier) await unlessAborted(earlier, signal)
        signal?.throwIfAborted()
        this.#takeUnreadId()
        return await task()
      } finally {
        this.#pending--
        release()
      }
    }
    void last.then(() => this.#last === last && (this.#last = undefined))
    return run()
  }

  /** Replies to other requests leave the model alone until the write has ended. */
  async #writeInTurn<T>(
    keys: readonly string[],
    options: RequestOptions<never>,
    task: (endWrite: () => void) => Promise<T>,
  ): Promise<T> {
    const ledger = ledgerOf(this.#node)
    const endWrite = (): void => {
      if (!ledger.writes.includes(keys)) return
      ledger.writes = ledger.writes.filter((other) => other !== keys)
      ledger.writtenAt = tick()
    }
    ledger.writes.push(keys)
    try {
      return await this.#inTurn(options, () => task(endWrite).finally(endWrite))
    } finally {
      endWrite()
    }
  }

  #build(method: Method, keeper: Keeper | undefined, fields?: readonly ModelField[]): Request {
    const model = this.#model
    this.keeper = keeper
    this.patching = method === 'patch' ? fields : undefined
    try {
      // A collection may create a record whose id the program has chosen.
      const isChosen = method === 'create' && keyOf(this.#node) !== undefined
      const root = isChosen ? (keeper?.url ?? model.urlRoot()) : undefined
      const path = model[URL_OVERRIDES[method]]() ?? root ?? model.url()
      const url = withBase(keeper?.baseUrl ?? model.baseUrl, path)
      return fields ? { method, url, body: model.serialize() } : { method, url }
    } finally {
      this.keeper = this.patching = undefined
    }
  }

  #send(
    request: Request,
    keeper: Keeper | undefined,
    options: RequestOptions<never>,
  ): Promise<Reply> {
    const settings = settingsOf(this.#node)
    const timeout = options.timeout ?? keeper?.timeout ?? settings.timeout
    return exchange(keeper?.sync ?? settings.sync, request, timeout, options.signal)
  }

  #explaining(request: Request, body: unknown, read: () => void): void {
    try {
      read()
    } catch (error) {
      throw asReplyError(error, `The reply to ${describeRequest(request)}`, body)
    }
  }

  #readFetched(body: unknown, watch: Watch, options: FetchOptions<never>): void {
    const node = this.#node
    const record = checkRecord(node.type, this.#model.parse(body))
    const key = keyIn(node.type, record) ?? keyOf(node)
    const reading = new Reading(node, watch, options)
    holdEvents(() => {
      reading.apply(() => reading.readOwn(node, record, true))
      const isFree = !node.home && !node.attachedTo && !node.sharedId && !this.#wasCreated
      if (key === undefined || !isFree) return
      setId(node, derivedIdOf(node.type, key))
      node.sharedId = true
    })
  }

  #readSaved(request: Request, reply: Reply, watch: Watch, { silent }: SaveOptions<never>): void {
    const node = this.#node
    const { idField } = settingsOf(node)
    const { body, headers } = reply
    const parsed = body === undefined ? undefined : this.#model.parse(body)
    // A bare value such as `true` or a count of rows says no more than the status does.
    const isBare = typeof body !== 'object' && typeof parsed !== 'object'
    let record = isBare ? {} : checkRecord(node.type, parsed)
    if (request.method === 'create') {
      const id = record[idField.key] ?? idInLocation(headers.get('location'), request.url)
      if (id !== undefined) this.#unreadId = readId(node.className, idField, id)
      record = { ...record, [idField.key]: id }
    }
    const reading = new Reading(node, watch, { silent, keepEdits: true })
    reading.apply(() => {
      reading.readOwn(node, record, false)
      for (const members of membershipsOf(node)) members.dropTwins()
    })
    this.#unreadId = undefined
  }

  #takeUnreadId(): void {
    const node = this.#node
    const id = this.#unreadId
    if (id !== undefined && keyOf(node) === undefined) {
      write(() => assign(node, settingsOf(node).idField, id))
    }
    this.#unreadId = undefined
  }
}
