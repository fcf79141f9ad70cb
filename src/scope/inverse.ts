import type { DocumentReader } from '../document/reader.js'
import { putEntry, setValue } from '../model/editing.js'
import { contentOf } from '../model/edits.js'
import { indexLinks, isHeldBy, ownerSlots, settle, slotOf } from '../model/graph.js'
import type { Edit, EditOf, Home, Node, Slot } from '../model/node.js'
import { sameValue } from '../schema/json.js'
import { insertNear, removeAll } from './perform.js'

/** Takes back one user's edits to values, references, maps and lists of models, and no one else's. */
export class Inverse {
  readonly #home: Home
  readonly #reader: DocumentReader
  /** Objects that a peer has since taken from where the edits put them. They stay where they are. */
  readonly #gone = new Set<unknown>()
  readonly #created: ReadonlySet<Node>

  /** `created` has the objects that the edits brought into the document. */
  constructor(home: Home, reader: DocumentReader, created: ReadonlySet<Node>) {
    this.#created = created
    this.#home = home
    this.#reader = reader
  }

  /** Call it inside a change, for the edits of a step from last to first. */
  takeBack(edit: Edit): void {
    const { node, field } = edit
    if (node.home !== this.#home) return
    if (edit.op === 'splice') return this.#takeBackSplice(edit)
    if (edit.op !== 'set' && edit.op !== 'put') return

    const key = edit.op === 'put' ? edit.key : undefined
    const content = contentOf(node, field)
    const now = key === undefined ? content : (content as Map<string, unknown>).get(key)
    if (!sameValue(now, edit.value) || !this.#reader.isOwnWrite(node.id, field, key)) {
      if (field.target && now !== edit.value) this.#gone.add(edit.value)
      return
    }
    const isBarred =
      field.target && edit.previous && !this.#mayReturn(slotOf(node, field), edit.previous as Node)
    if (key === undefined) setValue(node, field, isBarred ? null : edit.previous)
    else putEntry(slotOf(node, field), key, isBarred ? undefined : edit.previous)
  }

  #takeBackSplice(edit: EditOf<'splice'>): void {
    const slot = slotOf(edit.node, edit.field)
    const inserted = edit.inserted as Node[]
    for (const child of inserted) if (!isHeldBy(child, slot)) this.#gone.add(child)
    removeAll(slot, inserted)
    const returning = (edit.removed as Node[]).filter(
      (child) => !isHeldBy(child, slot) && this.#mayReturn(slot, child),
    )
    const [left, right] = [edit.left, edit.right] as (Node | undefined)[]
    if (returning.length > 0) insertNear(slot, returning, left, right, edit.index)
  }

  #mayReturn(slot: Slot, child: Node): boolean {
    if (this.#gone.has(child) || child.home !== this.#home) return false
    if (!slot.field.owned) return true
    indexLinks(this.#home)
    // An owner that was itself taken back, as a new column is, does not keep its cards.
    return ownerSlots(child).every(
      (owner) => owner === slot || this.#created.has(owner.node) || !isReachable(owner.node),
    )
  }
}

function isReachable(node: Node): boolean {
  settle()
  return node.attachedTo !== null
}
