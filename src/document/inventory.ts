import type * as Y from 'yjs'
import { ID_LENGTH, ROOT_ID } from '../schema/ids.js'
import { leavesOf, parseSuffix, type StoredField } from '../schema/kinds.js'
import { hasHistory } from './containers.js'
import { Ownership } from './ownership.js'
import { DocumentReader } from './reader.js'

export interface StoredObject {
  readonly id: string
  /** Undefined if its layout is missing or damaged. */
  readonly className: string | undefined
  readonly fields: readonly StoredField[]
}

/** Lists a document's objects and their fields from what it says of itself, with no schema. */
export class Inventory {
  readonly reader: DocumentReader
  readonly ownership: Ownership
  /** The suffixes of the fields that have a key of their own, by object. */
  readonly #suffixes = new Map<string, Set<string>>()
  /** `Class.field:kind` for each field that some version of a class owns. */
  readonly #owned = new Set<string>()

  constructor(doc: Y.Doc) {
    const reader = (this.reader = new DocumentReader(doc))
    this.ownership = new Ownership(reader)
    const topLevel = [...doc.share].filter(([, type]) => hasHistory(type)).map(([name]) => name)
    for (const keys of [
      reader.initials.keys(),
      reader.fields.keys(),
      reader.guarded.keys(),
      topLevel,
    ]) {
      for (const key of keys) {
        const id = key.slice(0, ID_LENGTH)
        if (!reader.has(id)) continue
        this.#suffixes.set(
          id,
          (this.#suffixes.get(id) ?? new Set<string>()).add(key.slice(ID_LENGTH)),
        )
      }
    }
    for (const { className, fields } of reader.layouts.all()) {
      for (const field of fields) if (field?.owned) this.#owned.add(className + field.suffix)
    }
  }

  describe(id: string): StoredObject {
    const layout = this.reader.layoutOf(id)
    const born = (layout?.fields ?? []).filter((field) => field !== undefined)
    const later = [...(this.#suffixes.get(id) ?? [])]
      .filter((suffix) => !born.some((field) => field.suffix === suffix))
      .sort()
      .flatMap((suffix) => parseSuffix(suffix) ?? [])
    const fields = [...born, ...later].map((field) => ({
      ...field,
      owned: this.#owned.has(`${layout?.className}${field.suffix}`),
    }))
    return { id, className: layout?.className, fields }
  }

  /** A field's stored value with the merge rules applied. Undefined if the document has none. */
  read(id: string, field: StoredField): unknown {
    return this.ownership.arrange(id, field, this.reader.read(id, field))
  }

  /** The root and all that it reaches, depth first. Empty if nobody has edited the document. */
  reachable(): StoredObject[] {
    const reached = new Map<string, StoredObject>()
    for (const pending: unknown[] = [ROOT_ID]; pending.length > 0;) {
      const id = pending.pop()
      if (typeof id !== 'string' || reached.has(id) || !this.reader.has(id)) continue
      const object = this.describe(id)
      reached.set(id, object)
      for (const field of object.fields.toReversed()) {
        const stored = field.leaf === 'ref' ? this.read(id, field) : undefined
        if (typeof stored !== 'string' && !(stored instanceof Map) && !Array.isArray(stored))
          continue
        if (field.shape !== 'value' && typeof stored === 'string') continue
        for (const target of [...leavesOf(field, stored)].reverse()) pending.push(target)
      }
    }
    return [...reached.values()]
  }
}
