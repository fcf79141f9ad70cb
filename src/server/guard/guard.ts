import type * as Y from 'yjs'
import { hasHistory } from '../../document/containers.js'
import {
  EPOCH_KEY,
  FIRST_SEED_CLIENT,
  FORMAT_KEY_PREFIX,
  FORMAT_VERSION,
  MAP_NAMES,
} from '../../document/format.js'
import type { JetstreamError } from '../../errors.js'
import { ROOT_ID } from '../../schema/ids.js'
import { refusal } from '../refusal.js'
import type { Schema } from '../rules.js'
import { classOf, DefaultObjects, FixedClasses, isGenuineLayout } from './classes.js'
import { type DeleteSet, UpdateDecoder } from './decode.js'
import { currentEntry, entryAfter, valueOf } from './entries.js'
import { normalise, type NormalUpdate } from './normalise.js'
import { type Area, forEachDeleted, type Place, type Placed, placeItems } from './places.js'

/**
 * Servers write under the Yjs client ids just above the seeds', so a server's record beats any that
 * a client writes at the same time. The ids above theirs are for epoch marks.
 */
export const FIRST_SERVER_CLIENT = FIRST_SEED_CLIENT + 2 ** 48
export const SERVER_CLIENTS = 2 ** 32

export interface GuardOptions {
  readonly schema: Schema | null
  readonly nesting: number
  /** The client id under which this server writes to the document. */
  readonly serverClient: number
}

/** The keys of one map that an update writes or deletes, each with its writes. */
type Touched = Map<string, Y.Item[]>

function isSeed(client: number): boolean {
  return client >= FIRST_SEED_CLIENT && client < FIRST_SERVER_CLIENT
}

function guardedData(what: string): JetstreamError {
  return refusal('guarded-data', `An update ${what}, which no client may do`)
}

/** Gathers what an update does to the maps that guarded reads depend on. */
class Trespass {
  changesGuarded = false
  readonly keys: Partial<Record<Area, Touched>> = {}

  note({ area, depth, key }: Place, write?: Y.Item): void {
    if (area === 'guarded') this.changesGuarded = true
    if (area === undefined || depth > 0 || key === null) return
    const touched = (this.keys[area] ??= new Map<string, Y.Item[]>())
    let writes = touched.get(key)
    if (!writes) touched.set(key, (writes = []))
    if (write) writes.push(write)
  }
}

/**
 * Judges raw Yjs updates for one document, before any part of them is applied. It reads the
 * document's items as they stand, so it works inside an open transaction.
 */
export class Guard {
  readonly #doc: Y.Doc
  readonly #options: GuardOptions
  readonly #decoder: UpdateDecoder
  #fixedClasses: FixedClasses | undefined
  #defaultObjects: DefaultObjects | undefined

  constructor(doc: Y.Doc, options: GuardOptions) {
    this.#doc = doc
    this.#options = options
    this.#decoder = new UpdateDecoder(options.nesting)
  }

  /**
   * The bytes to apply in place of the update. It throws a refusal that is final, and returns one
   * that may no longer hold once the document has caught up with the store.
   */
  inspect(bytes: Uint8Array): Uint8Array | 'incomplete' | JetstreamError {
    const update = normalise(this.#doc, bytes, this.#decoder)
    const placed = update && placeItems(this.#doc, update, this.#options.nesting)
    if (!update || !placed) return 'incomplete'
    return this.#objection(update, placed) ?? update.bytes
  }

  /** Like `inspect`, for an update that was already judged. Null if it is incomplete. */
  newPartOf(bytes: Uint8Array): Uint8Array | null {
    const update = normalise(this.#doc, bytes, this.#decoder)
    return update && placeItems(this.#doc, update, Infinity) ? update.bytes : null
  }

  #objection({ structs, deletes }: NormalUpdate, placed: Placed[]): JetstreamError | undefined {
    const guarded = this.#doc.share.get(MAP_NAMES.guarded)
    const isGuarding = guarded !== undefined && hasHistory(guarded)
    for (const client of structs.keys()) {
      if (this.#isReserved(client, isGuarding)) return guardedData("uses a server's client id")
    }
    const trespass = new Trespass()
    for (const { item, place } of placed) {
      // Were the server to write that seed later, the rest of it would follow this item.
      if (place.area && isSeed(item.id.client))
        return guardedData("uses a seed's id outside a field")
      trespass.note(place, item)
    }
    forEachDeleted(this.#doc, deletes, (place) => trespass.note(place))
    if (trespass.changesGuarded) return guardedData('changes guarded data')

    const { meta, layouts, objects } = trespass.keys
    const objection = meta && this.#checkMarks(meta, deletes)
    if (objection || !isGuarding || !(layouts ?? objects)) return objection
    return this.#checkClasses(layouts, objects, deletes)
  }

  /** With nothing guarded, a client may bring back what an earlier server wrote to a lost store. */
  #isReserved(client: number, isGuarding: boolean): boolean {
    if (client < FIRST_SERVER_CLIENT) return false
    const isMark = client >= FIRST_SERVER_CLIENT + SERVER_CLIENTS
    return isGuarding || isMark || client === this.#options.serverClient
  }

  #checkMarks(meta: Touched, deletes: DeleteSet): JetstreamError | undefined {
    if (meta.has(EPOCH_KEY)) return guardedData('changes the epoch')
    if (!this.#options.schema) return undefined
    for (const [key, writes] of meta) {
      if (!key.startsWith(FORMAT_KEY_PREFIX)) continue
      const current = currentEntry(this.#doc, MAP_NAMES.meta, key)
      const after = entryAfter(this.#doc, current, writes, deletes)
      if (!after) continue
      if (after.value === undefined && valueOf(current) !== undefined) {
        return guardedData("removes the document's format")
      }
      const format = Number(key.slice(FORMAT_KEY_PREFIX.length))
      if (format > FORMAT_VERSION && (!current || current.deleted)) {
        const message = `An update is in format ${format}, and this server knows up to ${FORMAT_VERSION}`
        return refusal('unsupported-protocol', message)
      }
    }
    return undefined
  }

  // Peers that start apart write the same layouts and records, and delete each other's copies. So
  // it is the outcome that is judged, not the writes.
  #checkClasses(
    layouts: Touched | undefined,
    objects: Touched | undefined,
    deletes: DeleteSet,
  ): JetstreamError | undefined {
    const doc = this.#doc
    const newLayouts = new Map<string, unknown>()
    for (const [key, writes] of layouts ?? []) {
      const current = currentEntry(doc, MAP_NAMES.layouts, key)
      const before = valueOf(current)
      const after = entryAfter(doc, current, writes, deletes)
      if (!after || (before !== undefined && after.value === before)) continue
      if (isGenuineLayout(key, before) || !isGenuineLayout(key, after.value)) {
        return guardedData('changes the layout of a class')
      }
      newLayouts.set(key, after.value)
    }

    for (const [id, writes] of objects ?? []) {
      const current = currentEntry(doc, MAP_NAMES.objects, id)
      const fixedClass = id === ROOT_ID ? null : this.#fixedClassOf(id, valueOf(current))
      const after = fixedClass !== undefined && entryAfter(doc, current, writes, deletes)
      if (!after) continue
      // Every scope is told its root's class, so there any record will do.
      const isKept =
        fixedClass === null
          ? after.value !== undefined
          : classOf(doc, after.value, newLayouts) === fixedClass
      if (!isKept) return guardedData('replaces an object that guarded data depends on')
    }
    return undefined
  }

  #fixedClassOf(id: string, record: unknown): string | undefined {
    const doc = this.#doc
    const { schema } = this.#options
    if (schema) this.#defaultObjects ??= new DefaultObjects(doc, schema)
    const className = classOf(doc, record) ?? this.#defaultObjects?.classOf(id)
    if (className === undefined) return undefined
    return (this.#fixedClasses ??= new FixedClasses(doc)).has(className) ? className : undefined
  }
}
