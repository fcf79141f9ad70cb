import { JetstreamError } from '../errors.js'
import { enqueue, holdEvents } from '../model/delivery.js'
import { assign, increment } from '../model/editing.js'
import { contentOf, rollBack } from '../model/edits.js'
import { slotOf } from '../model/graph.js'
import { current } from '../model/journal.js'
import type { Edit, Node } from '../model/node.js'
import { revise } from '../model/write.js'
import { mapLeaves } from '../schema/kinds.js'
import { Emitter } from '../signal.js'
import { lastValues, type Written } from './committer.js'
import { release } from './enrolment.js'
import type { Layer } from './layer.js'
import type { Access } from './link.js'
import { rebind, type Placements } from './operations.js'
import { Overlay } from './overlay.js'
import type { Stage } from './perform.js'
import { keyOf } from './projection.js'
import { refreshNode } from './refresh.js'
import type { Watcher } from './watcher.js'

export interface PendingParts extends Stage {
  readonly watcher: Watcher
  readonly access: Access
  writeLayer(edits: readonly Edit[], created: readonly Node[], atomic: boolean): Written
}

/** Replaces the edits after the first `start` of the journal by the fewest that end the same. */
function condense(start: number, edits: readonly Edit[]): Edit[] {
  const ends = new Map<string, { edit: Edit; content: unknown; resets: boolean }>()
  for (const edit of edits) {
    const { node, field } = edit
    const end = ends.get(keyOf(edit)) ?? {
      edit,
      content: mapLeaves(field, contentOf(node, field), (leaf) => leaf),
      resets: false,
    }
    end.resets ||= edit.op === 'set'
    ends.set(keyOf(edit), end)
  }
  rollBack(start)
  for (const { edit, content, resets } of ends.values()) {
    const { node, field } = edit
    if (field.shape !== 'counter' || resets) assign(node, field, content)
    else increment(slotOf(node, field), (content as number) - (contentOf(node, field) as number))
  }
  return current.journal!.edits.slice(start).filter((edit) => edit.node.home === edits[0].node.home)
}

/**
 * Whether the server could accept a layer after refusing one that it reverts with: a peer may have
 * made the same object, and a gesture may have dropped its only use of one.
 */
function mayOutlive(layer: Layer, needed: Layer): boolean {
  return layer.kind !== 'changeSet' || [...needed.created.values()].some((node) => node.sharedId)
}

/** Moves layers on: it writes or proposes each when its turn comes, and ends it. */
export class Pending {
  readonly overlay: Overlay
  readonly onProposed = new Emitter<[Layer]>()
  readonly onChange = new Emitter<[]>()
  /** Fires after each update of a gesture. */
  readonly onGesture = new Emitter<[]>()
  readonly #parts: PendingParts

  constructor(parts: PendingParts) {
    this.#parts = parts
    this.overlay = new Overlay(parts)
  }

  add(layer: Layer): void {
    if (this.overlay.layers.includes(layer)) return
    this.overlay.add(layer)
    this.announce()
  }

  announce(): void {
    if (this.onChange.hasListeners) enqueue(() => this.onChange.emit())
  }

  /** Closes open layers, which are then written or proposed as soon as they may be. */
  close(layers: readonly Layer[]): void {
    const closeOne = (layer: Layer): void => {
      if (!this.overlay.layers.includes(layer)) return this.accept(layer, {})
      this.overlay.remove(layer)
      layer.open = false
      this.add(layer)
    }
    this.advance(() => layers.forEach(closeOne))
  }

  /** Changes what lies under the overlay, or in it. */
  rebase(change: () => void): void {
    revise(() => this.overlay.rebase(change))
  }

  /** Like `rebase`, then moves on the layers that this frees. */
  advance(change: () => void): void {
    const { overlay } = this
    holdEvents(() => {
      this.rebase(change)
      if (overlay.layers.length === 0) return
      if (overlay.layers.some((layer) => this.canLand(layer))) {
        this.#parts.watcher.transact(() => this.rebase(() => this.#landAll()))
      }
      this.proposeAll()
    })
  }

  canLand(layer: Layer): boolean {
    return !layer.open && !this.#isProposal(layer) && layer.waitsFor.size === 0
  }

  /** A proposal may follow one that is still in flight, since the server takes them in order. */
  proposeAll(): void {
    for (const layer of this.overlay.layers) {
      if (layer.open || layer.proposed || !this.#isProposal(layer)) continue
      if (![...layer.waitsFor].every((other) => other.proposed)) continue
      if ([...layer.needs].some((needed) => mayOutlive(layer, needed))) continue
      layer.confirm = layer.proposed = true
      enqueue(() => this.onProposed.emit(layer))
    }
  }

  /** Writes a layer to the document. Call it inside a transaction, with the overlay lifted. */
  land(layer: Layer): void {
    const start = current.journal!.edits.length
    const { edits, performance } = this.overlay.perform(layer)
    const created = [...layer.created.values()]
    const kept = lastValues(layer.kind === 'gesture' ? condense(start, edits) : edits).filter(
      (edit) => !layer.created.has(edit.node.id),
    )
    const written =
      kept.length + created.length > 0
        ? this.#parts.writeLayer(kept, created, layer.atomic)
        : undefined
    this.overlay.cells.clear()
    for (const node of created) this.overlay.creators.delete(node)
    layer.created.clear()
    const { clientID } = this.#parts.projection.reader.doc
    this.accept(layer, performance.placements(clientID, written?.clocks))
  }

  /** Ends a layer whose edits the document now holds. Call it inside `advance`. */
  accept(layer: Layer, placements: Placements): void {
    this.#end(layer, undefined)
    for (const other of this.overlay.layers) rebind(other.operations, placements)
  }

  /** Takes back a layer, and those that use its objects. Call it inside `advance`. */
  revert(layer: Layer, error: JetstreamError): void {
    const reverted = new Set([layer])
    for (const other of this.overlay.layers) {
      if ([...other.needs].some((needed) => reverted.has(needed))) reverted.add(other)
    }
    for (const ended of reverted) this.#end(ended, error)
  }

  #isProposal(layer: Layer): boolean {
    return layer.confirm || this.#parts.access === 'confirm'
  }

  #landAll(): void {
    for (let layer; (layer = this.overlay.layers.find((other) => this.canLand(other)));) {
      if (this.#parts.access !== 'read') {
        this.land(layer)
        continue
      }
      const error = new JetstreamError(
        'read-only',
        'The scope became read-only before a change was written',
      )
      this.revert(layer, error)
      this.#parts.home.report(error)
    }
  }

  #end(layer: Layer, error: JetstreamError | undefined): void {
    const { home, projection, watcher } = this.#parts
    if (this.overlay.layers.includes(layer)) this.announce()
    this.overlay.remove(layer)
    layer.open = false
    for (const other of this.overlay.layers) {
      other.waitsFor.delete(layer)
      other.needs.delete(layer)
    }
    const created = [...layer.created.values()].filter((node) => node.home === home)
    release(created.filter((node) => !projection.reader.has(node.id)))
    for (const node of created) if (node.home) refreshNode(projection, node, watcher.settled)
    for (const tracker of layer.trackers) tracker.end(error)
  }
}
