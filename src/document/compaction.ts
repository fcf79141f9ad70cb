import * as Y from 'yjs'
import { JetstreamError } from '../errors.js'
import { isPlainObject } from '../schema/json.js'
import type { StoredField } from '../schema/kinds.js'
import {
  buildsOnInitial,
  containerType,
  hasHistory,
  makeSeed,
  overwriteContainer,
  seedClient,
  topLevelContainer,
  type Container,
} from './containers.js'
import { FORMAT_VERSION, readFormat, writeFormat } from './format.js'
import { Inventory, type StoredObject } from './inventory.js'
import { DocumentReader } from './reader.js'
import { readRuns } from './rich-text.js'

type SharedType = Y.Doc['share'] extends Map<string, infer Type> ? Type : never

/** Whether a top-level type is the engine's, and not one that a program keeps beside it. */
export function isOurs(name: string): boolean {
  return name.startsWith('jetstream.') || /^[\w-]{22}\..*:[A-Z][a-z]$/s.test(name)
}

/** Copies a type whose kind nobody has declared, by what it holds. */
function copyForeign(source: Y.Doc, target: Y.Doc, name: string, type: SharedType): void {
  const cloned = (value: unknown): unknown =>
    value instanceof Y.AbstractType ? value.clone() : value
  const contents = Y.getTypeChildren(type)
    .filter((item) => !item.deleted)
    .map((item) => item.content)
  if (type instanceof Y.Text || contents.some((content) => content instanceof Y.ContentString)) {
    const delta = source.getText(name).toDelta() as { insert: unknown }[]
    target.getText(name).applyDelta(delta.map((run) => ({ ...run, insert: cloned(run.insert) })))
  } else if (contents.length > 0) {
    target.getArray(name).insert(
      0,
      contents.flatMap((content) => content.getContent().map(cloned)),
    )
  } else if (type.constructor === Y.AbstractType || type instanceof Y.Map) {
    source.getMap(name).forEach((value, key) => target.getMap(name).set(key, cloned(value)))
  }
}

/** For a map or a counter that builds on a default which only the schema knows. */
function copyEdits(container: Container, copy: Container, content: unknown): void {
  if (container instanceof Y.Map) {
    return container.forEach((entry, key) => (copy as Y.Map<unknown>).set(key, entry))
  }
  const wasSet = (container as Y.Array<unknown>).toArray().some(isPlainObject)
  ;(copy as Y.Array<unknown>).insert(0, [wasSet ? { set: content } : content])
}

class Compaction {
  readonly #inventory: Inventory
  readonly #from: DocumentReader
  readonly #to: DocumentReader

  constructor(source: Y.Doc, target: Y.Doc) {
    this.#inventory = new Inventory(source)
    this.#from = this.#inventory.reader
    this.#to = new DocumentReader(target)
  }

  run(): void {
    for (const layout of this.#from.layouts.all()) this.#to.layouts.store(layout)
    this.#from.guarded.forEach(
      (mark, key) => key.startsWith('$') && this.#to.guarded.set(key, mark),
    )
    for (const object of this.#inventory.reachable()) this.#copyObject(object)
  }

  // A record is kept as it is, since a peer that starts blank may write the same one again.
  #copyObject({ id, fields }: StoredObject): void {
    this.#to.objects.set(id, this.#from.objects.get(id))
    const owner = this.#inventory.ownership.ownerOf(id)
    if (owner !== this.#from.birthOwner(id)) this.#to.owners.set(id, JSON.stringify([owner, '', 0]))
    for (const field of fields) {
      const key = id + field.suffix
      if (this.#from.initials.has(key)) this.#to.initials.set(key, this.#from.initials.get(key))
      if (field.shape === 'value') this.#copyValue(id, field)
      else this.#copyContainer(id, field)
    }
  }

  #copyValue(id: string, field: StoredField): void {
    const key = id + field.suffix
    const entry = this.#from.mapFor(id, field).get(key)
    const map = this.#from.isGuarded(id, field) ? this.#to.guarded : this.#to.fields
    const shown = field.owned ? this.#inventory.read(id, field) : undefined
    if (field.owned && shown !== this.#from.read(id, field)) map.set(key, shown)
    else if (entry !== undefined)
      map.set(key, entry instanceof Y.AbstractType ? entry.clone() : entry)
  }

  #copyContainer(id: string, field: StoredField): void {
    const key = id + field.suffix
    const container = this.#from.container(id, field)
    const content =
      container instanceof Y.Text ? readRuns(container) : this.#inventory.read(id, field)
    const returned = field.owned && [...this.#inventory.ownership.fallbacks.values()].includes(key)
    if (!container && !returned) return

    if (container?.parent) {
      const map = this.#from.isGuarded(id, field) ? this.#to.guarded : this.#to.fields
      return overwriteContainer(field, map.set(key, new (containerType(field))()), content)
    }
    const initial = this.#from.initialContent(id, field)
    const copy: Container = topLevelContainer(this.#to.doc, key, field)
    if (container && buildsOnInitial(field) && this.#from.initial(id, field) === undefined) {
      return copyEdits(container, copy, content)
    }
    // A peer that starts blank may apply the seed again. It must find it there, and deleted.
    if (
      !buildsOnInitial(field) &&
      this.#from.doc.store.clients.has(seedClient(key, field, [initial]))
    ) {
      Y.applyUpdate(this.#to.doc, makeSeed(key, field, [initial]))
    }
    overwriteContainer(field, copy, content, initial)
    // With no history, a container would read as its default.
    if (hasHistory(copy) || buildsOnInitial(field)) return
    overwriteContainer(field, copy, field.shape === 'text' ? ' ' : [{ text: [] }])
    overwriteContainer(field, copy, content)
  }
}

/**
 * A new document that reads as this one does, without its removed objects and its history. It has
 * no epoch. The two must never be merged.
 */
export function compactDocument(source: Y.Doc): Y.Doc {
  const format = readFormat(source)
  if (format > FORMAT_VERSION) {
    throw new JetstreamError(
      'newer-format',
      `The document is in format ${format}, which this version cannot compact`,
    )
  }
  const target = new Y.Doc()
  target.transact((transaction) => {
    for (const [name, type] of [...source.share])
      if (!isOurs(name)) copyForeign(source, target, name, type)
    if (format > 0) writeFormat(target)
    new Compaction(source, target).run()
    // Applying seeds marked it remote, and Yjs would take the rest for another client's writes.
    transaction.local = true
  })
  return target
}
