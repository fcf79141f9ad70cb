import type * as Y from 'yjs'
import { MAP_NAMES } from '../../document/format.js'
import { LAYOUT_KEY_LENGTH, parseLayout } from '../../document/layouts.js'
import { layoutKeyOf } from '../../document/records.js'
import { deriveDefaultIds } from '../../model/construction.js'
import { typeOf } from '../../model/model-type.js'
import { defaultOf, hasComputedDefault } from '../../model/values.js'
import type { Definition, ModelField } from '../../schema/definition.js'
import { deriveId, ROOT_ID } from '../../schema/ids.js'
import { parseSuffix } from '../../schema/kinds.js'
import { Catalog } from '../../scope/catalog.js'
import type { Schema } from '../rules.js'
import { currentEntry, valueOf } from './entries.js'

// An object's class decides which guarded fields it has and what their defaults are, and whether a
// guarded reference to it reads as the object or as null. Its record names a layout, and the layout
// names the class.

/** Whether a layout lies under its own hash, so that nobody can take another's key first. */
export function isGenuineLayout(key: string, text: unknown): boolean {
  return typeof text === 'string' && deriveId(text).slice(0, LAYOUT_KEY_LENGTH) === key
}

/** The class that a record gives its object. `newLayouts` come before the document's. */
export function classOf(
  doc: Y.Doc,
  record: unknown,
  newLayouts?: ReadonlyMap<string, unknown>,
): string | undefined {
  if (typeof record !== 'string' && !(record instanceof Uint8Array)) return undefined
  const key = layoutKeyOf(record)
  const text = newLayouts?.get(key) ?? valueOf(currentEntry(doc, MAP_NAMES.layouts, key))
  return parseLayout(key, text)?.className
}

/** The keys that a top-level map gains, each given once. Yjs never forgets a key. */
class NewKeys {
  readonly #doc: Y.Doc
  readonly #mapName: string
  #keys: Iterator<string> | undefined
  #taken = 0

  constructor(doc: Y.Doc, mapName: string) {
    this.#doc = doc
    this.#mapName = mapName
  }

  *take(): Iterable<string> {
    // Yjs has no public way to go on from where one stopped.
    const entries = this.#doc.share.get(this.#mapName)?._map
    while (entries && this.#taken < entries.size) {
      this.#taken++
      yield (this.#keys ??= entries.keys()).next().value as string
    }
  }
}

/** Tells from a document's marks, `$Class.field:kind`, whose objects must keep their class. */
export class FixedClasses {
  readonly #keys: NewKeys
  readonly #marks: string[] = []

  constructor(doc: Y.Doc) {
    this.#keys = new NewKeys(doc, MAP_NAMES.guarded)
  }

  has(className: string): boolean {
    for (const key of this.#keys.take()) if (key.startsWith('$')) this.#marks.push(key)
    // A mark does not say which classes a reference may hold.
    const isReference = (mark: string): boolean =>
      parseSuffix(mark.slice(mark.indexOf('.')))?.leaf === 'ref'
    return this.#marks.some((mark) => mark.startsWith(`$${className}.`) || isReference(mark))
  }
}

const makesModels = (field: ModelField): boolean => !field.local && hasComputedDefault(field)

/**
 * The objects that defaults make, for the root and for guarded fields. Every peer reads them before
 * they have records, so their first record must not give them another class.
 */
export class DefaultObjects {
  readonly #doc: Y.Doc
  readonly #objects: NewKeys
  readonly #classes = new Map<string, string>()
  /** The class of each layout met so far. */
  readonly #byLayout = new Map<string, string>()
  /** The guarded fields whose defaults make models, by the name of their class. */
  readonly #guardedLinks = new Map<string, readonly ModelField[]>()

  constructor(doc: Y.Doc, { root, models = [] }: Schema) {
    this.#doc = doc
    this.#objects = new NewKeys(doc, MAP_NAMES.objects)
    for (const [name, { definition }] of new Catalog([root, ...models]).byStoredName) {
      const fields = definition.links.filter((field) => field.guarded && makesModels(field))
      if (fields.length > 0) this.#guardedLinks.set(name, fields)
    }
    const { name, links }: Definition = typeOf(root).definition
    for (const field of links.filter(makesModels)) this.#add(ROOT_ID, name, field)
  }

  classOf(id: string): string | undefined {
    if (this.#guardedLinks.size > 0) for (const owner of this.#objects.take()) this.#addOwn(owner)
    return this.#classes.get(id)
  }

  #addOwn(id: string): void {
    const doc = this.#doc
    const record = valueOf(currentEntry(doc, MAP_NAMES.objects, id))
    const className = this.#byLayout.get(layoutKeyOf(record)) ?? classOf(doc, record)
    if (className === undefined) return
    this.#byLayout.set(layoutKeyOf(record), className)
    for (const field of this.#guardedLinks.get(className) ?? []) {
      if (!currentEntry(doc, MAP_NAMES.guarded, id + field.suffix)) this.#add(id, className, field)
    }
  }

  #add(id: string, className: string, field: ModelField): void {
    for (const child of deriveDefaultIds(id, field, defaultOf(className, field))) {
      this.#classes.set(child.id, child.type.definition.storedName)
    }
  }
}
