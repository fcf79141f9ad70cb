import { apply, contentOf, invert } from '../model/edits.js'
import { ownerSlots, parentSlots } from '../model/graph.js'
import { current } from '../model/journal.js'
import type { Edit, Node, Slot } from '../model/node.js'
import { CellCache } from './cells.js'
import { enrol, linkedBy, syncedChildren, unlinkedBy } from './enrolment.js'
import type { Layer } from './layer.js'
import { movedBy, withoutCycles } from './moves.js'
import { touches, type Operation } from './operations.js'
import { Performance, type Stage } from './perform.js'
import { keyOf } from './projection.js'

/** Whether the order of these edits and layers makes no difference. Links may move objects. */
function commutes(edits: readonly Edit[], layers: readonly Layer[]): boolean {
  return edits.every((edit) => {
    const key = keyOf(edit)
    return !edit.field.target && !layers.some((layer) => layer.covers(key) || layer.claims.has(key))
  })
}

/**
 * The layers that models show on top of the document, closed ones first. To change what lies
 * under them, they are all taken back and then performed again.
 */
export class Overlay {
  readonly layers: Layer[] = []
  /** The layer that created each object which the document does not have yet. */
  readonly creators = new Map<Node, Layer>()
  readonly cells: CellCache
  readonly #stage: Stage

  constructor(stage: Stage) {
    this.#stage = stage
    this.cells = new CellCache(stage.projection.reader)
  }

  /** Whether these edits can be written as they are, because no layer has a bearing on them. */
  isClearOf(edits: readonly Edit[]): boolean {
    if (this.layers.length === 0) return true
    return !edits.some((edit) => this.creators.has(edit.node)) && commutes(edits, this.layers)
  }

  /** Gives a layer edits that models already show, where taking them back first is not needed. */
  tryKeep(layer: Layer, edits: readonly Edit[]): boolean {
    const later = this.layers.slice(this.layers.indexOf(layer) + 1)
    if (later.length > 0 && !commutes(edits, later)) return false
    this.#keep(layer, edits)
    return true
  }

  /** The layers whose new objects a change edits or links to. */
  creatorsFor(edits: readonly Edit[], created: readonly Node[]): Set<Layer> {
    if (this.creators.size === 0) return new Set()
    const used = [
      ...edits.flatMap((edit) => [edit.node, ...linkedBy(edit)]),
      ...created.flatMap((node) => [...syncedChildren(node)]),
    ]
    return new Set(used.flatMap((node) => this.creators.get(node as Node) ?? []))
  }

  /**
   * Throws if a new object would take the id of a removed one that may yet come back: one that the
   * layers or `fresh` edits made, edited, linked or unlinked, alone or with a parent.
   */
  checkTwins(created: readonly Node[], fresh: readonly Edit[]): void {
    const twins = created.flatMap((node) => this.#stage.home.nodes.get(node.id) ?? [])
    if (twins.length === 0) return
    const involved = new Set<unknown>(this.creators.keys())
    for (const edit of [...this.layers.flatMap((layer) => layer.edits), ...fresh]) {
      for (const node of [edit.node, ...linkedBy(edit), ...unlinkedBy(edit)]) involved.add(node)
    }
    for (const twin of twins) {
      const holders = new Set([twin])
      for (const node of holders) for (const slot of parentSlots(node)) holders.add(slot.node)
      if (![...holders].some((node) => involved.has(node))) continue
      throw twin.error('duplicate-uuid', 'an unconfirmed change uses another object with this uuid')
    }
  }

  /** The layers that write what these operations touch, or move an object that they move. */
  conflictsOf(operations: readonly Operation[], except: Layer): Layer[] {
    const others = this.layers.filter((layer) => layer !== except)
    if (others.length === 0) return []
    const { home } = this.#stage
    const touched = operations.flatMap(touches)
    const moved = new Set(movedBy(home, operations))
    const above = new Set<string | undefined>()
    // Under the layers, the new owner may still lie inside the object that is moved into it.
    for (const id of moved) {
      const node = this.#stage.home.nodes.get(id)
      if (!node?.type.definition.links.some((field) => field.owned)) continue
      for (const owner of ownerSlots(node)) {
        moved.add(owner.node.id)
        above.add(owner.node.id)
      }
    }
    return others.filter(
      (layer) =>
        touched.some((claim) => layer.claims.has(claim)) ||
        (moved.size > 0 && movedBy(home, layer.operations).some((id) => moved.has(id))) ||
        (above.size > 0 &&
          layer.edits.some(
            (edit) =>
              edit.field.owned &&
              unlinkedBy(edit).some((child) => above.has((child as Node | null)?.id)),
          )),
    )
  }

  add(layer: Layer): void {
    const firstOpen = layer.open ? -1 : this.layers.findIndex((other) => other.open)
    this.layers.splice(firstOpen < 0 ? this.layers.length : firstOpen, 0, layer)
    for (const node of layer.created.values()) this.creators.set(node, layer)
  }

  /** Call it inside `rebase`. */
  remove(layer: Layer): void {
    const position = this.layers.indexOf(layer)
    if (position >= 0) this.layers.splice(position, 1)
    for (const node of layer.created.values()) this.creators.delete(node)
  }

  #keep(layer: Layer, edits: readonly Edit[]): void {
    layer.addEdits(edits)
    for (const { node, field } of edits) {
      if (field.shape !== 'text') continue
      // The document's text may now change underneath, so the slot keeps the one that is shown.
      const slot = node.values[field.index] as Slot
      slot.value = contentOf(node, field)
      slot.staged = null
    }
  }

  /** Runs `change` with models showing the document alone. `fresh` edits lie on top, and are lost. */
  rebase(change: () => void, fresh: readonly Edit[] = []): void {
    if (this.layers.length + fresh.length > 0) {
      const shown = [...this.layers.flatMap((layer) => layer.takeEdits()), ...fresh]
      for (const edit of shown.reverse()) apply(invert(edit))
    }
    this.cells.clear()
    try {
      change()
    } finally {
      this.cells.clear()
      for (const layer of this.layers) this.#keep(layer, this.perform(layer).edits)
    }
  }

  /** Performs a layer's operations, and returns the edits that they made to stored objects. */
  perform(layer: Layer): { edits: Edit[]; performance: Performance } {
    const { home } = this.#stage
    const journal = current.journal!
    const start = journal.edits.length
    const performance = new Performance(this.#stage, this.cells, layer.created)
    performance.run(withoutCycles(performance, layer.operations), true)
    const all = journal.edits.slice(start)
    const edits = all.filter((edit) => edit.node.home === home)
    // An object outside the scope keeps a child that it took after the layer had moved that.
    for (const edit of all.toReversed()) {
      const { node } = edit
      if (node.home !== home && layer.created.get(node.id) !== node) apply(invert(edit))
    }
    // A layer that was restored from storage has only now made its objects.
    const made = [...layer.created.values()].filter((node) => node.home === null)
    enrol(home, made)
    for (const node of made) this.creators.set(node, layer)
    return { edits, performance }
  }
}
