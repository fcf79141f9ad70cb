import { emptyContent } from '../../../src/document/containers.js'
import { describeValue, JetstreamError } from '../../../src/errors.js'
import { initialize } from '../../../src/model/construction.js'
import { holdEvents } from '../../../src/model/delivery.js'
import { assign } from '../../../src/model/editing.js'
import { contentOf } from '../../../src/model/edits.js'
import { current } from '../../../src/model/journal.js'
import { typeOf, type ModelType } from '../../../src/model/model-type.js'
import { Node } from '../../../src/model/node.js'
import { validateNew } from '../../../src/model/validation.js'
import { acceptContent, acceptLeaf, defaultOf, invalidValue } from '../../../src/model/values.js'
import { write } from '../../../src/model/write.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { deriveId, randomId } from '../../../src/schema/ids.js'
import { isPlainObject } from '../../../src/schema/json.js'
import { leavesOf } from '../../../src/schema/kinds.js'
import type { Engine } from '../../../src/scope/engine.js'
import { writeWith } from '../../../src/scope/grouping.js'
import { RestError } from '../http/sync.js'
import { engineAround, Finder } from './finder.js'
import { derivedIdOf, findSettings, idFieldOf, keyOf, keyOfId, recordFields } from './identity.js'
import { readId, readLeaf } from './leaves.js'
import { comparable, isUnsaved, ledgerOf, tick, treeOf, type Values, type Watch } from './ledger.js'
import { undeclaredOf } from './serialize.js'

export type ServerRecord = Record<string, unknown>

export interface ReadOptions {
  readonly silent?: boolean
  /** Also leaves alone what was edited before the request, and is not saved. */
  readonly keepEdits?: boolean
}

/** What a reply does to one object. */
interface Visit {
  readonly kept: ReadonlySet<ModelField>
  readonly server: Values
  readonly isFresh: boolean
  undeclared?: unknown
}

const NO_FIELDS: ReadonlySet<ModelField> = new Set()

/** Runs `change` inside a change, and keeps its edits from firing attribute events if `silent`. */
export function muting(silent: boolean | undefined, change: () => void): void {
  const { edits } = current.journal!
  const start = edits.length
  change()
  if (silent) for (const edit of edits.slice(start)) edit.silent = true
}

export function checkRecord({ definition }: ModelType, value: unknown): ServerRecord {
  if (isPlainObject(value)) return value
  const message = `${definition.name}: expected a record, got ${describeValue(value)}`
  throw new JetstreamError('invalid-value', message, { className: definition.name })
}

const valueIn = (record: ServerRecord, { key }: ModelField): unknown =>
  Object.hasOwn(record, key) ? record[key] : undefined

export function keyIn(type: ModelType, record: ServerRecord): string | undefined {
  const field = idFieldOf(type)
  const id = field && valueIn(record, field)
  if (!field || id === undefined || id === null) return undefined
  return keyOfId(field, readId(type.definition.name, field, id))
}

/** Says where in a reply a value was refused. Other errors are not the reply's fault. */
export function asReplyError(error: unknown, where: string, body: unknown): unknown {
  if (!(error instanceof JetstreamError) || error.code !== 'invalid-value') return error
  const { className, field, message } = error
  return new RestError('invalid-reply', `${where}: ${message}`, { className, field, body })
}

/** Writes the records of one reply into models, as one change. */
export class Reading {
  readonly #engine: Engine | null
  readonly #watch: Watch
  readonly #options: ReadOptions
  readonly #finder: Finder
  readonly #visits = new Map<Node, Visit>()

  /** `anchor` is the object that the reply is for, or the one that holds its list. */
  constructor(anchor: Node, watch: Watch, options: ReadOptions) {
    this.#engine = engineAround(anchor)
    this.#watch = watch
    this.#options = options
    this.#finder = new Finder(this.#engine, watch.before.keys())
  }

  /** Call the other methods inside `change`. If anything throws, no model has changed. */
  apply(change: () => void): void {
    const validated = (): void => {
      muting(this.#options.silent, change)
      for (const [node, { isFresh }] of this.#visits) if (isFresh) validateNew(node)
    }
    // An observer may start the next request, so the ledgers must be right before they run.
    holdEvents(() => {
      if (this.#engine) writeWith(this.#engine, { skipsUndo: true }, validated)
      else write(validated)
      this.#fillLedgers()
    })
  }

  /** Reads the reply to a model's own request. A `whole` record has all of its undeclared keys. */
  readOwn(node: Node, record: ServerRecord, whole: boolean): void {
    // A save that waits for its turn must still find the values that it is to send.
    const waiting = ledgerOf(node).writes
    const named = waiting.flat()
    const isKept = (field: ModelField): boolean =>
      this.#isKept(node, field) ||
      named.includes(field.key) ||
      (waiting.length > 0 && isUnsaved(node, field))
    const kept = new Set(recordFields(node.type).filter(isKept))
    this.#visits.set(node, { kept, server: [], isFresh: false })
    const key = keyIn(node.type, record)
    if (key !== undefined && node.type.definition.links.length > 0) this.#finder.add(node, key)
    this.#update(node, record, whole)
  }

  /** The object for a record that has an id: `known`, or one that is found or made. */
  readShared(type: ModelType, key: string, record: ServerRecord, known?: Node): Node {
    let node = known ?? this.#finder.find(type, key)
    if (!node) this.#finder.add((node = this.#create(type, derivedIdOf(type, key))), key)
    this.#update(node, record)
    return node
  }

  #isKept(node: Node, field: ModelField): boolean {
    const { keepEdits } = this.#options
    return this.#watch.isEdited(node, field) || (keepEdits === true && isUnsaved(node, field))
  }

  #create(type: ModelType, derivedId: string | undefined): Node {
    const isShared = derivedId !== undefined && this.#finder.isFree(derivedId)
    const node = new Node(type, isShared ? derivedId : randomId())
    node.sharedId = isShared
    initialize(node, {})
    this.#visits.set(node, { kept: NO_FIELDS, server: [], isFresh: true })
    return node
  }

  #visit(node: Node): Visit | undefined {
    let visit = this.#visits.get(node)
    if (visit || this.#watch.isOvertaken(node)) return visit
    const kept = new Set(recordFields(node.type).filter((field) => this.#isKept(node, field)))
    this.#visits.set(node, (visit = { kept, server: [], isFresh: false }))
    return visit
  }

  #update(node: Node, record: ServerRecord, whole = false): void {
    const visit = this.#visit(node)
    if (!visit) return
    for (const field of recordFields(node.type)) {
      const value = valueIn(record, field)
      if (value === undefined || (field.target && visit.kept.has(field))) continue
      const held = this.#read(node, field, value)
      visit.server[field.index] = comparable(field, held)
      if (!visit.kept.has(field) && !this.#dropsEdits(node, field, held))
        this.#set(node, field, held)
    }
    this.#keepUndeclared(node, record, visit, whole)
  }

  #set(node: Node, field: ModelField, held: unknown): void {
    if (field.plain && this.#visits.get(node)?.isFresh) node.keep(field, held)
    else assign(node, field, held)
  }

  #read(node: Node, field: ModelField, value: unknown): unknown {
    const { className, type } = node
    if (field === idFieldOf(type)) {
      // A record cannot lose its id, and "7" for 7 is no change.
      const key = keyIn(type, { [field.key]: value })
      const isSame = key === undefined || key === keyOf(node)
      return isSame ? contentOf(node, field) : readId(className, field, value)
    }
    if (value === null && field.shape !== 'value') return emptyContent(field)
    if (field.target) return this.#readChildren(node, field, value)
    return acceptContent(className, field, value, readLeaf)
  }

  #readChildren(node: Node, field: ModelField, value: unknown): unknown {
    const type = typeOf(field.target!())
    const content = contentOf(node, field)
    const present = [...leavesOf(field, content)].filter(Boolean) as Node[]
    const byKey = new Map(present.map((child) => [keyOf(child), child]))
    const withoutId = present.filter((child) => keyOf(child) === undefined).reverse()
    const names = field.shape === 'map' && isPlainObject(value) ? Object.keys(value) : undefined
    let position = 0

    return acceptContent(node.className, field, value, (className, _, record) => {
      const place = names ? names[position++] : position++
      if (record === null && field.nullable) return null
      if (!isPlainObject(record)) {
        throw invalidValue(className, field, 'a nested record', describeValue(record))
      }
      const key = keyIn(type, record)
      const isShared = key !== undefined && findSettings(type.ctor) !== undefined
      let child = key === undefined ? undefined : byKey.get(key)
      if (isShared) child ??= this.#finder.find(type, key)
      // Nested records with no id, and those that have just been given one, go by their place.
      const placed = names ? (content as Map<unknown, Node | null>).get(place) : withoutId.at(-1)
      if (!child && placed && keyOf(placed) === undefined && this.#canStandFor(placed, key)) {
        child = placed
        withoutId.pop()
        this.#clearAbsent(child, record)
      }
      if (isShared) return this.readShared(type, key, record, child)
      // Outside a scope, nothing can tell whether an earlier child took the derived id away.
      const derives = this.#engine !== null || this.#visits.get(node)!.isFresh
      const id = derives
        ? deriveId(node.id + field.suffix, key === undefined, key ?? place)
        : undefined
      child ??= this.#create(type, id)
      this.#update(child, record)
      return child
    })
  }

  /** Only a child that a save has just sent can be the one that the server gave this id. */
  #canStandFor(child: Node, key: string | undefined): boolean {
    return key === undefined || ledgerOf(child).askedAt === this.#watch.askedAt
  }

  /** An object that goes by its place may now stand for another record, with fewer keys. */
  #clearAbsent(node: Node, record: ServerRecord): void {
    const visit = this.#visit(node)
    const { server, askedAt } = ledgerOf(node)
    if (!visit || askedAt === this.#watch.askedAt) return
    visit.undeclared = null
    for (const field of recordFields(node.type)) {
      if (valueIn(record, field) !== undefined || visit.kept.has(field)) continue
      if (server[field.index] === undefined) continue
      const held = defaultOf(node.className, field)
      visit.server[field.index] = comparable(field, held)
      assign(node, field, held)
    }
  }

  /** Whether these children would replace one that holds an edit. */
  #dropsEdits(node: Node, field: ModelField, held: unknown): boolean {
    if (!field.target || this.#visits.get(node)!.isFresh) return false
    const staying = new Set(leavesOf(field, held))
    const leaving = [...leavesOf(field, contentOf(node, field))].filter(
      (child) => child && !staying.has(child),
    )
    return (leaving as Node[]).some((child) => this.holdsEdits(child, node))
  }

  /** Whether an object, or a part of it that is no record of its own, must outlast this reply. */
  holdsEdits(top: Node, parent?: Node): boolean {
    return [...treeOf([top], parent)].some(
      (node) =>
        (node === top || !findSettings(node.type.ctor)) &&
        !this.#visits.has(node) &&
        recordFields(node.type).some((field) => this.#isKept(node, field)),
    )
  }

  #keepUndeclared(node: Node, record: ServerRecord, visit: Visit, whole: boolean): void {
    const { byKey } = node.type.definition
    const field = findSettings(node.type.ctor)?.undeclared
    const entries = Object.entries(record).filter(([key, value]) => {
      const declared = byKey.get(key)
      return value !== undefined && (!declared || declared.local || declared === field)
    })
    if (entries.length === 0 && !whole) return
    const earlier = visit.undeclared === undefined ? undeclaredOf(node) : visit.undeclared
    const all = { ...(whole ? null : earlier), ...Object.fromEntries(entries) }
    visit.undeclared = Object.keys(all).length > 0 ? all : null
    if (field) this.#set(node, field, acceptLeaf(node.className, field, visit.undeclared))
  }

  #fillLedgers(): void {
    const readAt = tick()
    for (const [node, { server, undeclared }] of this.#visits) {
      const ledger = Object.assign(ledgerOf(node), { readAt, askedAt: this.#watch.askedAt })
      server.forEach((value, index) => (ledger.server[index] = value))
      if (undeclared !== undefined && !findSettings(node.type.ctor)) ledger.undeclared = undeclared
    }
  }
}
