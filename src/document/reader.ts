import type * as Y from 'yjs'
import { richTextCodec } from '../schema/codecs.js'
import type { StoredField } from '../schema/kinds.js'
import {
  buildsOnInitial,
  containerType,
  emptyContent,
  hasHistory,
  readContainer,
  topLevelContainer,
  type Container,
} from './containers.js'
import { MAP_NAMES } from './format.js'
import { Layouts, type Layout } from './layouts.js'
import {
  birthOwnerOf,
  decodeLeaf,
  layoutKeyOf,
  packRecord,
  unpackRecord,
  unpackValue,
  valueAt,
  type NewRecord,
  type Packed,
  type Unpacked,
} from './records.js'

/** An object that every peer reads alike before anyone has written it: a root, or a default. */
export interface VirtualRecord {
  readonly record: NewRecord
  readonly packed: Packed
  /** The field whose default made it. */
  readonly origin?: { readonly id: string; readonly field: StoredField }
}

/** Gives the stored form of a field's default, for a document that has no value for it. */
export type DefaultSource = (id: string, field: StoredField) => unknown

/** Reads objects and their fields from a Yjs document. It needs no schema, and writes nothing. */
export class DocumentReader {
  readonly layouts: Layouts
  readonly objects: Y.Map<unknown>
  readonly initials: Y.Map<unknown>
  readonly fields: Y.Map<unknown>
  readonly owners: Y.Map<unknown>
  readonly guarded: Y.Map<unknown>
  readonly virtualRecords = new Map<string, VirtualRecord>()
  readonly #defaults: DefaultSource | undefined

  // Fields are mostly read an object at a time, and edited one at a time.
  #lastRecord: unknown
  #lastLayout: Layout | undefined
  #lastUnpacked: Unpacked | undefined
  #recentLayout: Layout | undefined
  #lastId = ''
  #lastField: StoredField | undefined
  #lastKey = ''

  constructor(
    readonly doc: Y.Doc,
    defaults?: DefaultSource,
  ) {
    this.layouts = new Layouts(doc.getMap(MAP_NAMES.layouts))
    this.objects = doc.getMap(MAP_NAMES.objects)
    this.initials = doc.getMap(MAP_NAMES.initials)
    this.fields = doc.getMap(MAP_NAMES.fields)
    this.owners = doc.getMap(MAP_NAMES.owners)
    this.guarded = doc.getMap(MAP_NAMES.guarded)
    this.#defaults = defaults
  }

  keyOf(id: string, field: StoredField): string {
    if (id !== this.#lastId || field !== this.#lastField) {
      this.#lastId = id
      this.#lastField = field
      this.#lastKey = id + field.suffix
    }
    return this.#lastKey
  }

  addVirtual(record: NewRecord, origin?: VirtualRecord['origin']): void {
    this.virtualRecords.set(record.id, { record, packed: packRecord(record), origin })
  }

  isVirtual(id: string): boolean {
    return this.virtualRecords.has(id) && !this.objects.has(id)
  }

  has(id: string): boolean {
    return this.objects.has(id) || this.virtualRecords.has(id)
  }

  layoutOf(id: string): Layout | undefined {
    const record = this.objects.get(id)
    if (record === undefined) return this.virtualRecords.get(id)?.record.layout
    // Objects mostly come in runs of one class.
    const recent = this.#recentLayout
    if (recent && typeof record === 'string' && record.startsWith(recent.key)) return recent
    return (this.#recentLayout = this.layouts.get(layoutKeyOf(record)))
  }

  /** Takes in layouts that were written. Returns whether any record now reads differently. */
  absorbLayouts(keys: Iterable<string>): boolean {
    const replaced = this.layouts.absorb(keys)
    if (replaced) this.#lastLayout = this.#recentLayout = undefined
    return replaced
  }

  birthOwner(id: string): string | undefined {
    return birthOwnerOf(this.#recordOf(id))
  }

  /** Whether only a server may write the field: the schema says so, or a server already has. */
  isGuarded(id: string, field: StoredField): boolean {
    return field.guarded || (hasHistory(this.guarded) && this.guarded.has(this.keyOf(id, field)))
  }

  /** The map that holds the field's later value, or its container. */
  mapFor(id: string, field: StoredField): Y.Map<unknown> {
    return this.isGuarded(id, field) ? this.guarded : this.fields
  }

  /** The Yjs type that holds a container's content, once there is one. */
  container(id: string, field: StoredField): Container | undefined {
    const map = this.mapFor(id, field)
    const key = this.keyOf(id, field)
    const nested = map.get(key)
    if (nested instanceof containerType(field)) return nested
    const topLevel = map === this.fields && this.doc.share.get(key)
    return topLevel && hasHistory(topLevel) ? topLevelContainer(this.doc, key, field) : undefined
  }

  /** The stored value, which may be malformed. Undefined if there is none, and no default. */
  read(id: string, field: StoredField): unknown {
    if (field.shape === 'value') {
      const map = this.mapFor(id, field)
      const entry = hasHistory(map) ? map.get(this.keyOf(id, field)) : undefined
      return entry === undefined ? this.initial(id, field) : decodeLeaf(field.leaf, entry)
    }
    const container = this.container(id, field)
    if (!container) return this.initial(id, field)
    const builds = buildsOnInitial(field) && !container.parent
    const initial = builds ? this.initialContent(id, field) : emptyContent(field)
    return readContainer(field, container, initial)
  }

  /** The stored values of several fields of one object, as `read` gives them. */
  readAll(id: string, fields: readonly StoredField[]): unknown[] {
    if (hasHistory(this.guarded) || hasHistory(this.initials)) {
      return fields.map((field) => this.read(id, field))
    }
    const edited = hasHistory(this.fields)
    this.#unpack(id)
    const [layout, unpacked] = [this.#lastLayout, this.#lastUnpacked]
    return fields.map((field) => {
      const position = layout?.positions.get(field.suffix)
      const inRecord = field.shape === 'value' && !field.guarded && position !== undefined
      if (!inRecord || (edited && this.fields.has(id + field.suffix))) return this.read(id, field)
      return valueAt(unpacked, position, field)
    })
  }

  /** What the field held before any edit. */
  initial(id: string, field: StoredField): unknown {
    const stored = this.storedInitial(id, field)
    return stored === undefined ? this.#defaults?.(id, field) : stored
  }

  /** A container's initial content, or an empty one if that is not of its kind. */
  initialContent(id: string, field: StoredField): unknown {
    const content = this.initial(id, field)
    return isContent(field, content) ? content : emptyContent(field)
  }

  storedInitial(id: string, field: StoredField): unknown {
    if (field.guarded) return undefined
    const packed = hasHistory(this.initials) ? this.initials.get(this.keyOf(id, field)) : undefined
    if (packed !== undefined) return unpackValue(field, packed)

    this.#unpack(id)
    const position = this.#lastLayout?.positions.get(field.suffix)
    return position === undefined ? undefined : valueAt(this.#lastUnpacked, position, field)
  }

  /** Whether the value that counts for a plain field, or for a key of a map, is this client's. */
  isOwnWrite(id: string, field: StoredField, mapKey?: string): boolean {
    const map = mapKey === undefined ? this.fields : this.container(id, field)
    // Yjs has no public way to ask who wrote an entry.
    return map?._map.get(mapKey ?? this.keyOf(id, field))?.id.client === this.doc.clientID
  }

  #unpack(id: string): void {
    const record = this.#recordOf(id)
    if (record === this.#lastRecord && this.#lastLayout) return
    this.#lastRecord = record
    this.#lastLayout = this.layoutOf(id)
    this.#lastUnpacked = unpackRecord(record)
  }

  #recordOf(id: string): unknown {
    return this.objects.get(id) ?? this.virtualRecords.get(id)?.packed
  }
}

function isContent(field: StoredField, content: unknown): boolean {
  if (field.shape === 'text') return typeof content === 'string'
  if (field.shape === 'counter') return typeof content === 'number'
  if (field.shape === 'richText') return richTextCodec.accept(content) !== undefined
  return field.shape === 'map' ? content instanceof Map : Array.isArray(content)
}
