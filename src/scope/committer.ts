import { DocumentWriter } from '../document/writer.js'
import { contentOf } from '../model/edits.js'
import { ownerSlots } from '../model/graph.js'
import type { Edit, EditOf, Home, Node, Slot } from '../model/node.js'
import { toStored } from '../model/values.js'
import { isDerivedId } from '../schema/ids.js'
import { sameValue } from '../schema/json.js'
import { leavesOf } from '../schema/kinds.js'
import { layoutOf } from './catalog.js'
import { linkedBy } from './enrolment.js'
import { keyOf, recordOf, type Projection } from './projection.js'

/** What a commit wrote. */
export interface Written {
  readonly edits: readonly Edit[]
  readonly created: readonly Node[]
  /** The Yjs clock of what each edit of a sequence inserted, if that was asked for. */
  readonly clocks: ReadonlyMap<Edit, number> | undefined
  /** Whether it is no edit of the user's, as when it gave a new document its initial content. */
  readonly skipsUndo: boolean
}

export interface CommitOptions {
  /** The keys of the fields whose values are initial content, if their objects are still virtual. */
  readonly seeds?: ReadonlySet<string>
  readonly wantsClocks?: boolean
  readonly skipsUndo?: boolean
}

const idOfNode = (node: unknown): string => (node as Node).id

/** Keeps the last value that each field is set to, and none that ends where it began. */
export function lastValues(edits: readonly Edit[]): readonly Edit[] {
  if (edits.length < 2) return edits
  const isValue = (edit: Edit): edit is EditOf<'set'> =>
    edit.op === 'set' && edit.field.shape === 'value'
  const spans = new Map<Node, { first: EditOf<'set'>; last: Edit }[]>()
  for (const edit of edits) {
    if (!isValue(edit)) continue
    let fields = spans.get(edit.node)
    if (!fields) spans.set(edit.node, (fields = []))
    ;(fields[edit.field.index] ??= { first: edit, last: edit }).last = edit
  }
  if (spans.size === 0) return edits
  return edits.flatMap((edit): Edit[] => {
    if (!isValue(edit)) return [edit]
    const { first, last } = spans.get(edit.node)![edit.field.index]
    if (edit !== last || sameValue(first.previous, edit.value)) return []
    return [edit === first ? edit : { ...edit, previous: first.previous }]
  })
}

type Run = Omit<EditOf<'splice'>, 'removed' | 'inserted' | 'right'> & {
  removed: unknown[]
  inserted: unknown[]
  right: unknown
}

/** Makes an edit part of a run, if it goes on from where the run ends. */
function extend(run: Run, edit: EditOf<'splice'>): boolean {
  if (run.node !== edit.node || run.field !== edit.field) return false
  if (edit.index !== run.index + run.inserted.length) return false
  if (edit.removed.length > 0 && run.inserted.length > 0) return false
  for (const item of edit.removed) run.removed.push(item)
  for (const item of edit.inserted) run.inserted.push(item)
  run.right = edit.right
  return true
}

/** The one edit for two that type on from each other, if these do. */
function typeOn(last: Edit | undefined, edit: Edit): Edit | undefined {
  if (last?.op !== 'type' || edit.op !== 'type' || edit.count > 0) return undefined
  if (last.node !== edit.node || last.field !== edit.field) return undefined
  if (edit.index !== last.index + last.text.length) return undefined
  return { ...last, text: last.text + edit.text }
}

/** Joins runs of edits to a list or a text: within one transaction, Yjs takes quadratic time over them. */
function joinSplices(edits: readonly Edit[], modelsOnly: boolean): readonly Edit[] {
  if (edits.length < 2) return edits
  const joined: Edit[] = []
  let run: Run | undefined
  for (const edit of edits) {
    if (edit.op !== 'splice' || (modelsOnly && !edit.field.target)) {
      const typed = modelsOnly ? undefined : typeOn(joined.at(-1), edit)
      if (typed) joined.pop()
      joined.push(typed ?? edit)
      run = undefined
    } else if (!run || !extend(run, edit)) {
      joined.push((run = { ...edit, removed: [...edit.removed], inserted: [...edit.inserted] }))
    }
  }
  return joined
}

const hasSoleCreator = (node: Node): boolean => !node.sharedId && !isDerivedId(node.id)

/** Whether an edit only appends objects for which no list can have an entry yet. */
function appendsNew(edit: EditOf<'splice'>, created: readonly Node[]): boolean {
  if (edit.removed.length > 0 || edit.right !== undefined) return false
  const fresh = new Set<unknown>(created.filter(hasSoleCreator))
  return edit.inserted.every((child) => fresh.has(child))
}

/** Writes edits to the document. The fields that they touch must show no unconfirmed edits. */
export class Committer {
  readonly writer: DocumentWriter
  readonly #home: Home
  readonly #projection: Projection
  /** The server's scope writes everything at once, guarded fields too. */
  isAuthority = false

  constructor(home: Home, projection: Projection) {
    this.writer = new DocumentWriter(projection.reader, projection.ownership)
    this.#home = home
    this.#projection = projection
  }

  /** Call it inside a transaction. It adds to `outdated` the slots that must be read again. */
  write(
    all: readonly Edit[],
    created: readonly Node[],
    settled: boolean,
    outdated: Slot[],
    options: CommitOptions,
  ): Written {
    const clocks = options.wantsClocks ? new Map<Edit, number>() : undefined
    const edits = joinSplices(all, clocks !== undefined)
    const seeds = options.seeds && this.#findSeeds(edits, created, options.seeds)
    this.writer.begin()
    if (created.length > 0) this.#create(created, options.seeds !== undefined)
    for (const [, { node, field }] of seeds ?? []) {
      this.writer.seed(node.id, field, toStored(field, contentOf(node, field)))
    }
    for (const edit of edits) {
      // An object that moved on to another scope in this change takes its edits with it.
      if (edit.node.home !== this.#home || seeds?.has(keyOf(edit))) continue
      const clock = this.#writeEdit(edit, settled, created)
      clocks?.set(edit, clock)
    }
    // Last, since an edit may have had one of their children on its way to them.
    for (const node of created) this.#linkChildren(node)
    for (const edit of edits) if (edit.node.home === this.#home) followDocument(edit)
    const moved = this.writer.end()
    for (const key of moved.length > 0 ? this.writer.breakCycles(moved) : []) {
      const { node, field } = this.#projection.loaded(key) ?? {}
      const slot = field && (node!.values[field.index] as Slot | undefined)
      if (slot) outdated.push(slot)
    }
    for (const id of moved) {
      const owner = this.#projection.ownership.ownerOf(id)
      for (const slot of ownerSlots(this.#projection.resolve(id)!)) {
        if (slot.node.home === this.#home && keyOf(slot) !== owner) outdated.push(slot)
      }
    }
    return { edits, created, clocks, skipsUndo: options.skipsUndo || (seeds?.size ?? 0) > 0 }
  }

  #findSeeds(
    edits: readonly Edit[],
    created: readonly Node[],
    keys: ReadonlySet<string>,
  ): Map<string, Edit> {
    const { reader } = this.#projection
    const isNew = new Set(created)
    const seeds = new Map<string, Edit>()
    const moving = new Set<string>()
    for (const edit of edits) {
      const { node, field } = edit
      if (!keys.has(keyOf(edit)) || !reader.isVirtual(node.id)) continue
      if (!this.writer.isPristine(node.id, field)) continue
      // Any peer may write a reference's default where its seed would go.
      if (field.shape === 'value' && field.target && reader.initial(node.id, field)) continue
      seeds.set(keyOf(edit), edit)
      // A move needs an entry of the mover's own, which another peer's later move cannot delete.
      const isMove = (child: unknown): boolean =>
        !!child && !isNew.has(child as Node) && reader.birthOwner(idOfNode(child)) !== keyOf(edit)
      if (field.owned && linkedBy(edit).some(isMove)) moving.add(keyOf(edit))
    }
    for (const key of moving) seeds.delete(key)
    return seeds
  }

  /** Every peer that applies the same fragments gives their objects the same owners. */
  #create(created: readonly Node[], fromFragments: boolean): void {
    const isOurs = (slot: Slot): boolean => slot.node.home === this.#home
    for (const node of created) {
      const owner = ownerSlots(node).find(isOurs)
      const record = recordOf(node, owner && keyOf(owner))
      const soleCreator = hasSoleCreator(node)
      this.writer.create(record, soleCreator, this.isAuthority)
      if (record.owner && !soleCreator && !fromFragments) {
        this.#projection.ownership.keepSpare(node.id, record.owner)
      }
    }
    for (const node of created) {
      for (const field of node.type.definition.synced) {
        if (field.plain) continue
        followDocument({ node, field })
        if (field.shape === 'list') (node.values[field.index] as Slot).exact = true
      }
    }
  }

  #linkChildren(node: Node): void {
    for (const field of node.type.definition.links) {
      if (field.local) continue
      this.writer.link(node.id, field, leavesOf(field, toStored(field, contentOf(node, field))))
    }
  }

  #writeEdit(edit: Edit, settled: boolean, created: readonly Node[]): number {
    const { writer } = this
    const { node, field } = edit
    // A reader with no schema learns from layouts which fields are owned.
    if (field.owned) this.#projection.reader.layouts.store(layoutOf(node.type.definition))
    switch (edit.op) {
      case 'set':
        writer.set(node.id, field, toStored(field, edit.value))
        break
      case 'add':
        writer.increment(node.id, field, edit.amount)
        break
      case 'put':
        writer.put(
          node.id,
          field,
          edit.key,
          field.target && edit.value ? idOfNode(edit.value) : edit.value,
        )
        break
      case 'type':
        return writer.splice(node.id, field, edit.index, edit.count, edit.text)
      case 'splice': {
        const inserted = toStored(field, edit.inserted) as string[]
        if (!field.target || (settled && (node.values[field.index] as Slot).exact)) {
          return writer.splice(node.id, field, edit.index, edit.removed.length, inserted)
        }
        if (appendsNew(edit, created)) return writer.splice(node.id, field, Infinity, 0, inserted)
        const before = edit.right === undefined ? undefined : idOfNode(edit.right)
        writer.relink(node.id, field, edit.removed.map(idOfNode), inserted, before)
      }
    }
    return 0
  }
}

/** From here on, a text is read from the document. */
function followDocument({ node, field }: Pick<Edit, 'node' | 'field'>): void {
  if (field.shape !== 'text' && field.shape !== 'richText') return
  const slot = node.values[field.index] as Slot
  slot.value = null
  slot.staged = null
  if (field.shape === 'richText') slot.cache = undefined
}
