import * as Y from 'yjs'
import { MAP_NAMES } from '../../document/format.js'
import { damaged } from '../../sync/wire.js'
import { type DeleteSet, type Struct, tooDeep } from './decode.js'
import { endOf, type NormalUpdate } from './normalise.js'

// Most items name only their neighbours. This works out where Yjs would put each, without applying it.

const AREAS = ['guarded', 'objects', 'layouts', 'meta'] as const

/** A top-level map that guarded reads depend on. */
export type Area = (typeof AREAS)[number]

export interface Place {
  /** The shared type, or the name of a top-level one that the document does not have yet. */
  readonly parent: unknown
  /** Null in a sequence. */
  readonly key: string | null
  readonly area: Area | undefined
  /** How many nested types lie between the item and its top-level one. */
  readonly depth: number
}

export interface Placed {
  readonly item: Y.Item
  readonly place: Place
}

type AnyType = Parameters<typeof Y.findRootTypeKey>[0]

/** One client's new structs, with the places of the first few. Null is nowhere: Yjs drops those. */
interface Run {
  readonly structs: Struct[]
  readonly places: (Place | null)[]
  /** While it waits for another run, the index up to which it is itself awaited. */
  goal: number | undefined
}

// Yjs has no public way to ask which item holds a type.
function placeOfStored(doc: Y.Doc, item: Y.Item): Place {
  let top = item.parent as AnyType
  let depth = 0
  for (; top._item; depth++) top = top._item.parent as AnyType
  const area = AREAS.find((name) => doc.share.get(MAP_NAMES[name]) === top)
  return { parent: item.parent, key: item.parentSub, area, depth }
}

function isWhollyDeleted(deletes: DeleteSet, { id, length }: Y.Item): boolean {
  for (let clock = id.clock; clock < id.clock + length; clock++) {
    if (!Y.isDeleted(deletes, Y.createID(id.client, clock))) return false
  }
  return true
}

class Placement {
  /** Each after those that it builds on. */
  readonly placed: Placed[] = []
  readonly #doc: Y.Doc
  readonly #deletes: DeleteSet
  readonly #nesting: number
  readonly #runs = new Map<number, Run>()

  constructor(doc: Y.Doc, update: NormalUpdate, nesting: number) {
    this.#doc = doc
    this.#deletes = update.deletes
    this.#nesting = nesting
    for (const [client, structs] of update.structs) {
      this.#runs.set(client, { structs, places: [], goal: undefined })
    }
  }

  /** False if an item builds on one that neither the document nor the update has. */
  placeAll(): boolean {
    for (const first of this.#runs.values()) {
      first.goal = first.structs.length - 1
      for (let waiting = [first], run; (run = waiting.at(-1));) {
        if (run.places.length > run.goal!) {
          waiting.pop()!.goal = undefined
          continue
        }
        const struct = run.structs[run.places.length]
        const needed = struct instanceof Y.Item ? this.#unplacedBase(struct) : undefined
        if (!needed) {
          run.places.push(struct instanceof Y.Item ? this.#place(struct) : null)
          continue
        }
        const other = this.#runs.get(needed.client)
        if (!other || !(needed.clock < endOf(other.structs.at(-1)!))) return false
        if (other.goal !== undefined) throw damaged('the items of an update build on each other')
        other.goal = Y.findIndexSS(other.structs, needed.clock)
        waiting.push(other)
      }
    }
    return true
  }

  #unplacedBase({ origin, rightOrigin, parent }: Y.Item): Y.ID | undefined {
    if (origin && !this.#isPlaced(origin)) return origin
    if (rightOrigin && !this.#isPlaced(rightOrigin)) return rightOrigin
    return parent instanceof Y.ID && !this.#isPlaced(parent) ? parent : undefined
  }

  #isPlaced({ client, clock }: Y.ID): boolean {
    const run = this.#runs.get(client)
    const last = run?.structs[run.places.length - 1]
    return clock < (last ? endOf(last) : Y.getState(this.#doc.store, client))
  }

  #find(id: Y.ID): Placed | null {
    const run = this.#runs.get(id.client)
    if (run && id.clock >= run.structs[0].id.clock) {
      const index = Y.findIndexSS(run.structs, id.clock)
      const place = run.places[index]
      return place && { item: run.structs[index] as Y.Item, place }
    }
    const item: Struct = Y.getItem(this.#doc.store, id)
    return item instanceof Y.Item ? { item, place: placeOfStored(this.#doc, item) } : null
  }

  #place(item: Y.Item): Place | null {
    const place = item.origin || item.rightOrigin ? this.#beside(item) : this.#within(item)
    if (!place) return null
    if (item.content instanceof Y.ContentType && place.depth >= this.#nesting) {
      throw tooDeep(this.#nesting)
    }
    // Yjs counts on a key having one live value, and throws when it collects a map with two.
    if (place.key !== null && item.length > 1 && !(item.content instanceof Y.ContentDeleted)) {
      if (!isWhollyDeleted(this.#deletes, item)) throw damaged('a key is given several values')
    }
    this.placed.push({ item, place })
    return place
  }

  #beside({ origin, rightOrigin }: Y.Item): Place | null {
    const left = origin ? this.#find(origin)?.place : null
    const right = rightOrigin ? this.#find(rightOrigin)?.place : null
    if (left === undefined || right === undefined) return null
    if (
      right &&
      (right.key !== null || (left && (left.parent !== right.parent || left.key !== null)))
    ) {
      throw damaged('an item lies between two that are not in one sequence')
    }
    return left ?? right
  }

  #within(item: Y.Item): Place | null {
    const parent: unknown = item.parent
    const key = item.parentSub
    if (typeof parent === 'string') {
      const area = AREAS.find((name) => MAP_NAMES[name] === parent)
      return { parent: this.#doc.share.get(parent) ?? parent, key, area, depth: 0 }
    }
    const holder = this.#find(parent as Y.ID)
    if (!(holder?.item.content instanceof Y.ContentType)) return null
    const { area, depth } = holder.place
    return { parent: holder.item.content.type, key, area, depth: depth + 1 }
  }
}

/**
 * The items that an update adds, with their places. Null if it builds on what the document lacks.
 * It throws for a structure that no Yjs document can have, and for types nested too deeply.
 */
export function placeItems(doc: Y.Doc, update: NormalUpdate, nesting: number): Placed[] | null {
  const placement = new Placement(doc, update, nesting)
  return placement.placeAll() ? placement.placed : null
}

/** Visits each of the document's live items that an update deletes, whole or in part. */
export function forEachDeleted(
  doc: Y.Doc,
  deletes: DeleteSet,
  visit: (place: Place) => void,
): void {
  for (const [client, spans] of deletes.clients) {
    const structs = doc.store.clients.get(client) ?? []
    const known = Y.getState(doc.store, client)
    for (const { clock, len } of spans) {
      if (clock >= known) break
      for (let at = Y.findIndexSS(structs, clock); structs[at]?.id.clock < clock + len; at++) {
        if (!structs[at].deleted) visit(placeOfStored(doc, structs[at] as Y.Item))
      }
    }
  }
}
