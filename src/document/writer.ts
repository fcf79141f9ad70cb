import * as Y from 'yjs'
import { ID_LENGTH, isDerivedId, ROOT_ID } from '../schema/ids.js'
import { leavesOf, parseSuffix, sortedEntries, type StoredField } from '../schema/kinds.js'
import {
  buildsOnInitial,
  containerType,
  makeSeed,
  overwriteContainer,
  topLevelContainer,
  type Container,
} from './containers.js'
import { FORMAT_VERSION, readFormat, writeFormat } from './format.js'
import { NOBODY, type Ownership } from './ownership.js'
import type { DocumentReader } from './reader.js'
import { encodeLeaf, MALFORMED, packRecord, packValue, type NewRecord } from './records.js'

/** Writes objects and their fields. Call every method inside a Yjs transaction. */
export class DocumentWriter {
  readonly #reader: DocumentReader
  readonly #ownership: Ownership
  #begun = false
  #moved: string[] = []

  constructor(reader: DocumentReader, ownership: Ownership) {
    this.#reader = reader
    this.#ownership = ownership
  }

  /** Writes what comes with a document's first edit: its format, and its root. */
  begin(): void {
    if (this.#begun) return
    this.#begun = true
    if (readFormat(this.#reader.doc) < FORMAT_VERSION) writeFormat(this.#reader.doc)
    this.realize(ROOT_ID)
  }

  /** Ends a series of writes, and returns the objects that changed owner in it. */
  end(): readonly string[] {
    const moved = this.#moved
    if (moved.length === 0) return moved
    this.#moved = []
    // A removed object still names its last owner, and must not make a false cycle through it.
    const acyclic = new Set<string>()
    for (const id of moved) {
      for (const member of this.#ownership.cycleAbove(id, acyclic) ?? []) {
        const owner = this.#ownership.ownerOf(member)!
        if (!this.#holds(owner, member)) this.#ownership.move(member, NOBODY)
      }
    }
    return moved
  }

  /**
   * A move that waited can land in a cycle with a peer's, and then gives way as after a merge.
   * Returns the owners that may have gained or lost an object by that.
   */
  breakCycles(moved: readonly string[]): string[] {
    const acyclic = new Set<string>()
    const hasCycle = moved.some((id) => this.#ownership.cycleAbove(id, acyclic))
    return hasCycle ? this.#ownership.absorb(moved, new Set()) : []
  }

  /**
   * A sole creator nests the object's containers. If other peers may create the same object, the
   * record holds their content instead, so that no peer's container can displace another's.
   */
  create(record: NewRecord, soleCreator: boolean, writesGuarded: boolean): void {
    const { id, layout } = record
    const reader = this.#reader
    const fields = layout.fields as readonly StoredField[]
    reader.layouts.store(layout)
    if (reader.has(id)) return this.#recreate(record, writesGuarded)

    const inRecord = (field: StoredField): boolean =>
      !field.guarded && (field.shape === 'value' || !soleCreator)
    const values = record.values.map((value, at) => (inRecord(fields[at]) ? value : null))
    reader.objects.set(id, packRecord({ id, layout, values, owner: record.owner }))
    if (!soleCreator) this.#keepDefaultLinks(record)
    for (let position = 0; position < fields.length; position++) {
      const field = fields[position]
      if (inRecord(field) || (field.guarded && !writesGuarded)) continue
      const map = field.guarded ? reader.guarded : reader.fields
      this.writeNested(map, id, field, record.values[position])
    }
  }

  /** Notes that the field now holds these objects. Call it once they all have records. */
  link(id: string, field: StoredField, targets: Iterable<unknown>): void {
    if (field.owned) this.#writeDownFallbacks()
    for (const target of targets) {
      if (typeof target !== 'string') continue
      this.realize(target)
      if (!field.owned || this.#ownership.ownerOf(target) === id + field.suffix) continue
      this.#ownership.move(target, id + field.suffix)
      this.#moved.push(target)
    }
  }

  /** Replaces a field's whole value. */
  set(id: string, field: StoredField, stored: unknown): void {
    if (field.leaf === 'ref') this.link(id, field, leavesOf(field, stored))
    if (field.shape !== 'value') {
      const container = this.open(id, field)
      const initial = container.parent ? undefined : this.#reader.initial(id, field)
      return overwriteContainer(field, container, stored, initial)
    }
    this.realize(id)
    // A key is never deleted: that would uncover the value in the record.
    const key = this.#reader.keyOf(id, field)
    this.#reader.mapFor(id, field).set(key, encodeLeaf(field.leaf, stored))
  }

  /** Sets a key of a map, or removes it if `stored` is undefined. */
  put(id: string, field: StoredField, key: string, stored: unknown): void {
    if (field.leaf === 'ref') this.link(id, field, [stored])
    const map = this.open(id, field) as Y.Map<unknown>
    map.set(key, stored === undefined ? undefined : encodeLeaf(field.leaf, stored))
  }

  increment(id: string, field: StoredField, amount: number): void {
    const deltas = this.open(id, field) as Y.Array<unknown>
    deltas.insert(deltas.length, [amount])
  }

  /** Edits a list or a text by stored position. Returns the Yjs clock of what it inserts. */
  splice(
    id: string,
    field: StoredField,
    index: number,
    count: number,
    content: string | readonly unknown[],
  ): number {
    if (field.leaf === 'ref') this.link(id, field, content)
    const sequence = this.open(id, field) as Y.Text | Y.Array<unknown>
    const start = Math.min(index, sequence.length)
    if (count > 0) sequence.delete(start, Math.min(count, sequence.length - start))
    if (content.length === 0) return 0
    if (sequence instanceof Y.Text) {
      sequence.insert(start, content as string)
    } else {
      const entries = (content as unknown[]).map((leaf) => encodeLeaf(field.leaf, leaf))
      sequence.insert(start, entries)
    }
    const { store, clientID } = this.#reader.doc
    return Y.getState(store, clientID) - content.length
  }

  /** Edits a list of references by identity, for when it has entries that do not count. */
  relink(
    id: string,
    field: StoredField,
    removed: readonly string[],
    inserted: readonly string[],
    before: string | undefined,
  ): void {
    this.link(id, field, inserted)
    const list = this.open(id, field) as Y.Array<unknown>
    const unwanted = new Set<unknown>([...removed, ...inserted])
    const entries = list.toArray()
    for (let end = entries.length; end > 0; end--) {
      let start = end
      while (start > 0 && unwanted.has(entries[start - 1])) start--
      if (start < end) list.delete(start, end - start)
      end = start
    }
    if (inserted.length === 0) return
    const index = entries.filter((entry) => !unwanted.has(entry)).indexOf(before)
    list.insert(index < 0 ? list.length : index, [...inserted])
  }

  /** Whether nobody has given the field a value, so that `seed` may. */
  isPristine(id: string, field: StoredField): boolean {
    const reader = this.#reader
    const key = reader.keyOf(id, field)
    if (reader.isGuarded(id, field) || reader.initials.has(key)) return false
    return field.shape === 'value' ? !reader.fields.has(key) : !reader.container(id, field)
  }

  /** Gives a pristine field content that counts once, and as older than any edit. */
  seed(id: string, field: StoredField, stored: unknown): void {
    if (field.leaf === 'ref') this.link(id, field, leavesOf(field, stored))
    this.realize(id)
    const key = id + field.suffix
    if (field.shape === 'value' || field.shape === 'counter') {
      this.#reader.initials.set(key, packValue(field, stored))
    } else {
      this.applySeed(key, field, [this.#reader.initialContent(id, field), stored])
    }
  }

  /** The container to edit, which is made if there is none yet. */
  open(id: string, field: StoredField): Container {
    const reader = this.#reader
    const existing = reader.container(id, field)
    if (existing) return existing
    this.realizeField(id, field)
    if (!reader.isGuarded(id, field)) return this.openTopLevel(id, field)
    const content = reader.initialContent(id, field)
    return this.writeNested(reader.guarded, id, field, content) as Container
  }

  /** Like `open`, but writes only a seed, which any number of peers may do. */
  openTopLevel(id: string, field: StoredField): Container {
    const key = id + field.suffix
    const content = this.#reader.initialContent(id, field)
    if (!buildsOnInitial(field) && (content as string | unknown[]).length > 0) {
      this.applySeed(key, field, [content])
    }
    return topLevelContainer(this.#reader.doc, key, field)
  }

  applySeed(key: string, field: StoredField, contents: readonly unknown[]): void {
    const { doc } = this.#reader
    topLevelContainer(doc, key, field)
    doc.transact((transaction) => {
      const { local } = transaction
      Y.applyUpdate(doc, makeSeed(key, field, contents))
      // Applying an update marks the transaction as remote, but a seed is part of a local edit.
      transaction.local = local
    })
  }

  writeNested(map: Y.Map<unknown>, id: string, field: StoredField, stored: unknown): unknown {
    if (field.shape === 'value') return map.set(id + field.suffix, encodeLeaf(field.leaf, stored))
    const container = map.set(id + field.suffix, new (containerType(field))())
    if (field.shape !== 'counter' || stored !== 0) overwriteContainer(field, container, stored)
    return container
  }

  /** Copies a field's unguarded value to where only servers write. Returns whether it did. */
  moveToGuarded(id: string, field: StoredField, orDefault: boolean): boolean {
    const reader = this.#reader
    const unguarded = { ...field, guarded: false }
    if (reader.isGuarded(id, unguarded)) return false
    const hasValue =
      reader.storedInitial(id, unguarded) !== undefined || !this.isPristine(id, unguarded)
    if (!hasValue && !orDefault) return false
    const stored = this.#ownership.arrange(id, unguarded, reader.read(id, unguarded))
    if (stored === MALFORMED) return false
    this.writeNested(reader.guarded, id, field, stored)
    if (!hasValue) this.#realizeTargets(field, stored)
    return true
  }

  /** Writes a virtual object, with the default that it is part of. */
  realize(id: string): void {
    const reader = this.#reader
    if (!reader.isVirtual(id)) return
    const { record, packed, origin } = reader.virtualRecords.get(id)!
    reader.layouts.store(record.layout)
    reader.objects.set(id, packed)
    record.layout.fields.forEach((field, position) => {
      if (field && !field.guarded) this.#realizeTargets(field, record.values[position])
    })
    this.#keepDefaultLinks(record)
    if (origin) this.realizeField(origin.id, origin.field)
  }

  /** Writes the default of a field that the object's record lacks, so that all read the same. */
  realizeField(id: string, field: StoredField): void {
    const reader = this.#reader
    this.realize(id)
    if (reader.storedInitial(id, field) !== undefined) return
    const initial = reader.initial(id, field)
    if (initial === undefined) return
    // A guarded field never reads this, but compaction must find the models of its default.
    const key = id + field.suffix
    if (
      !field.guarded ||
      (field.leaf === 'ref' && !reader.guarded.has(key) && !reader.initials.has(key))
    ) {
      reader.initials.set(key, packValue(field, initial))
    }
    this.#realizeTargets(field, initial)
  }

  /**
   * A record can lose to one by an older schema, which lacks a field. The models of that field's
   * default are still read, so a reader with no schema must find the links to them elsewhere.
   */
  #keepDefaultLinks({ id, layout, values }: NewRecord): void {
    const { initials } = this.#reader
    layout.fields.forEach((field, position) => {
      if (field?.leaf !== 'ref' || field.guarded || initials.has(id + field.suffix)) return
      const targets = [...leavesOf(field, values[position])].filter(Boolean) as string[]
      if (targets.length === 0 || !targets.every(isDerivedId)) return
      initials.set(id + field.suffix, packValue(field, values[position]))
    })
  }

  #realizeTargets(field: StoredField, stored: unknown): void {
    if (field.leaf !== 'ref') return
    for (const target of leavesOf(field, stored)) if (target) this.realize(target as string)
  }

  /** Gives a removed object the values of a new one with the same id. */
  #recreate({ id, layout, values }: NewRecord, writesGuarded: boolean): void {
    ;(layout.fields as readonly StoredField[]).forEach((field, position) => {
      if (writesGuarded || !this.#reader.isGuarded(id, field)) this.set(id, field, values[position])
    })
  }

  #holds(owner: string, child: string): boolean {
    const field = parseSuffix(owner.slice(ID_LENGTH))
    const stored = field && this.#reader.read(owner.slice(0, ID_LENGTH), field)
    return Array.isArray(stored) ? stored.includes(child) : stored === child
  }

  /** Makes the fallbacks in force explicit, or the next move could undo what the user sees. */
  #writeDownFallbacks(): void {
    if (this.#ownership.fallbacks.size === 0) return
    for (const [child, owner] of sortedEntries(this.#ownership.fallbacks)) {
      this.#ownership.move(child, owner)
      const id = owner.slice(0, ID_LENGTH)
      const field = parseSuffix(owner.slice(ID_LENGTH), 'o')
      if (field?.leaf !== 'ref' || this.#reader.isGuarded(id, field)) continue
      if (field.shape === 'list' && !this.#holds(owner, child)) {
        const list = this.open(id, field) as Y.Array<unknown>
        list.insert(list.length, [child])
      } else if (field.shape === 'value') {
        const shown = this.#ownership.arrange(id, field, this.#reader.read(id, field))
        if (!shown) this.#reader.fields.set(owner, child)
      }
    }
  }
}
