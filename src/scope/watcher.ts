import * as Y from 'yjs'
import {
  arrayDelta,
  insertsSurrogates,
  readChanges,
  recordBefore,
  touchedItems,
  type DocumentChanges,
} from '../document/changes.js'
import type { Container } from '../document/containers.js'
import { birthOwnerOf } from '../document/records.js'
import { ownerSlots } from '../model/graph.js'
import type { Home, Node, Slot } from '../model/node.js'
import { hasComputedDefault } from '../model/values.js'
import type { ModelField } from '../schema/definition.js'
import { ROOT_ID } from '../schema/ids.js'
import { sameValue } from '../schema/json.js'
import { keyOf, type Projection } from './projection.js'
import type { Delta } from './refresh.js'

export interface WatcherHooks {
  /** A transaction is about to change the document. */
  onBegin(local: boolean): void
  /** Whether `onChanged` is wanted for the scope's own transactions too. */
  wantsOwn(): boolean
  onChanged(keys: Iterable<string>, local: boolean): void
  /** A transaction by other code has put fields in `due`. */
  onForeign(changes: DocumentChanges, local: boolean): void
  onAllEnded(): void
}

/** A field whose model lags behind the document, with a delta where one is safe to use. */
export interface Due {
  readonly node: Node
  readonly field: ModelField
  delta: Delta | undefined
}

/** Follows a document's transactions, and works out which fields each one changed. */
export class Watcher {
  due = new Map<string, Due>()
  /** The objects whose record was replaced since the models last caught up. */
  readonly replaced = new Set<string>()
  readonly #home: Home
  readonly #projection: Projection
  readonly #hooks: WatcherHooks
  // Transactions that have begun and not been read. Models already show what an own one wrote.
  #own: Y.Transaction[] = []
  #foreign: Y.Transaction[] = []
  readonly #mixed = new WeakSet<Y.Transaction>()
  #unnoticed: Y.Transaction | undefined
  #opening = false

  constructor(home: Home, projection: Projection, hooks: WatcherHooks) {
    this.#home = home
    this.#projection = projection
    this.#hooks = hooks
    this.#subscribe('on')
  }

  /** Whether models show all that the document holds, so that list positions carry over. */
  get settled(): boolean {
    return this.due.size === 0 && this.#foreign.every((transaction) => transaction.local)
  }

  get hasForeign(): boolean {
    return this.#foreign.length > 0
  }

  /** Runs writes that models already show, unless `unseen`. It joins a transaction that is open. */
  transact(writes: (transaction: Y.Transaction) => void, unseen = false): void {
    const { doc } = this.#projection.reader
    // A seed can release updates that were waiting for it.
    this.#opening = !unseen && !doc.store.pendingStructs && !doc.store.pendingDs
    doc.transact((transaction) => {
      this.#opening = false
      if (!this.#own.includes(transaction)) this.#mixed.add(transaction)
      if (this.due.size > 0) for (const due of this.due.values()) due.delta = undefined
      writes(transaction)
    }, this.#home.scope)
  }

  /** Runs writes after which every field reads as before. */
  transactUnnoticed(writes: () => void): void {
    this.transact((transaction) => {
      if (!this.#mixed.has(transaction)) this.#unnoticed = transaction
      writes()
    })
  }

  takeDue(): ReadonlyMap<string, Due> {
    const { due } = this
    if (due.size > 0) this.due = new Map()
    return due
  }

  close(): void {
    this.#subscribe('off')
  }

  #subscribe(method: 'on' | 'off'): void {
    const { doc } = this.#projection.reader
    doc[method]('beforeTransaction', this.#begin)
    // Before any Yjs observer, so that none of them meets a model that lags.
    doc[method]('beforeObserverCalls', this.#read)
    doc[method]('afterAllTransactions', this.#end)
  }

  readonly #begin = (transaction: Y.Transaction): void => {
    ;(this.#opening ? this.#own : this.#foreign).push(transaction)
    this.#opening = false
    this.#hooks.onBegin(transaction.local)
  }

  readonly #end = (): void => this.#hooks.onAllEnded()

  readonly #read = (transaction: Y.Transaction): void => {
    let own = this.#own[0] === transaction
    if (own) this.#own.shift()
    else if (this.#foreign[0] === transaction) this.#foreign.shift()
    if (own && this.#endsWait(transaction)) {
      own = false
      this.#mixed.add(transaction)
    }
    if (transaction.changed.size === 0 || (own && !this.#hooks.wantsOwn())) return

    const changes = readChanges(this.#projection.reader, transaction)
    const { records, layouts, moves } = changes
    if (!own && records.size + layouts.size + moves.size > 0)
      this.#addConsequences(changes, transaction)
    if (transaction !== this.#unnoticed)
      this.#hooks.onChanged(changes.fields.keys(), transaction.local)
    if (changes.records.has(ROOT_ID))
      this.#hooks.onChanged(this.#unsharedDefaults(), transaction.local)
    if (own) return
    this.#markDue(changes, transaction)
    this.#hooks.onForeign(changes, transaction.local)
  }

  /** Whether a transaction supplied an object to which the document already referred. */
  #endsWait({ changed }: Y.Transaction): boolean {
    const { reader, waiting } = this.#projection
    if (waiting.size === 0) return false
    const written = [reader.objects, reader.layouts.map].some((map) => changed.has(map as never))
    return written && [...waiting.keys()].some((id) => reader.layoutOf(id))
  }

  /** The root's defaults that another scope may have worked out differently. */
  #unsharedDefaults(): string[] {
    const { synced } = this.#home.root.type.definition
    const fields = synced.filter((field) => hasComputedDefault(field) && !field.target)
    return fields.map((field) => ROOT_ID + field.suffix)
  }

  /** Adds the fields that read differently although nothing was written to them. */
  #addConsequences(changes: DocumentChanges, transaction: Y.Transaction): void {
    const { reader, ownership, waiting } = this.#projection
    const add = (key: string | undefined) => key && changes.fields.set(key, undefined)
    const allReplaced = reader.absorbLayouts(changes.layouts)
    for (const [id, keys] of waiting) {
      if (!reader.layoutOf(id)) continue
      keys.forEach(add)
      waiting.delete(id)
    }
    const { nodes } = this.#home
    let orphaned = false
    // A whole document may arrive when only the root has been read.
    for (const id of allReplaced || nodes.size < changes.records.size
      ? nodes.keys()
      : changes.records) {
      const node = nodes.get(id)
      if (!node || !(allReplaced || changes.records.has(id))) continue
      const before = recordBefore(reader, transaction, id)
      if (allReplaced ? !reader.has(id) : sameValue(before, reader.objects.get(id))) continue
      this.replaced.add(id)
      for (const field of node.type.definition.synced) add(id + field.suffix)
      ownerSlots(node).map(keyOf).forEach(add)
      // An unconfirmed move may be hiding it from the owner that it had.
      add(birthOwnerOf(before))
      add(reader.birthOwner(id))
      add(ownership.spareOwnerOf(id))
      orphaned ||= birthOwnerOf(before) !== undefined && reader.birthOwner(id) === undefined
    }
    // An object that never had an owner counts in every owned field that has an entry for it.
    for (const node of orphaned ? nodes.values() : []) {
      for (const field of node.type.definition.links) if (field.owned) add(keyOf({ node, field }))
    }
    for (const owner of ownership.absorb([...changes.moves], changes.records)) {
      // A list that was edited keeps its delta, which is checked against the moves.
      if (!changes.fields.has(owner) || ownership.fallbacks.size > 0) add(owner)
    }
  }

  #markDue({ fields, moves }: DocumentChanges, transaction: Y.Transaction): void {
    const alone = this.#own.length + this.#foreign.length === 0 && !this.#mixed.has(transaction)
    let surrogates: boolean | undefined
    let touched: ReturnType<typeof touchedItems> | undefined
    for (const [key, container] of fields) {
      const target = this.#projection.loaded(key)
      if (!target) continue
      const slot = target.field.plain ? undefined : (target.node.values[target.field.index] as Slot)
      if (
        slot?.hasPairs === false &&
        (!container || (surrogates ??= insertsSurrogates(transaction)))
      ) {
        slot.hasPairs = undefined
      }
      const { node, field } = target
      const usable = container && alone && slot?.exact && !this.due.has(key)
      let delta: Delta | undefined
      if (usable && field.shape === 'list' && this.#isShown(container, slot)) {
        const items = (touched ??= touchedItems(transaction)).get(container)
        delta = items && { ...arrayDelta(container as Y.Array<unknown>, items, transaction), moves }
      } else if (usable && field.shape === 'map' && this.#isShown(container, slot)) {
        const keys = transaction.changed.get(container as never) as Set<string> | undefined
        delta = keys && { map: container as Y.Map<unknown>, keys }
      }
      this.due.set(key, { node, field, delta })
    }
  }

  /** A nested container hides a top-level one with the same key. */
  #isShown(container: Container, { node, field }: Slot): boolean {
    return container === this.#projection.reader.container(node.id, field)
  }
}
