import type { DocumentChanges } from '../document/changes.js'
import { enqueue, whenIdle } from '../model/delivery.js'
import { indexLinks } from '../model/graph.js'
import { current } from '../model/journal.js'
import type { Home, Node, Slot } from '../model/node.js'
import { validationError, violationsOf } from '../model/validation.js'
import { ID_LENGTH, ROOT_ID } from '../schema/ids.js'
import { Emitter } from '../signal.js'
import { release } from './enrolment.js'
import type { Pending } from './pending.js'
import type { Problems } from './problems.js'
import type { Projection } from './projection.js'
import { applyDelta, refreshField } from './refresh.js'
import type { Watcher } from './watcher.js'

export interface IntakeParts {
  readonly home: Home
  readonly projection: Projection
  readonly watcher: Watcher
  readonly problems: Problems
  reportListener(error: unknown): void
}

/** Makes models catch up with what others did to the document, and with the server's answers. */
export class Intake {
  readonly onRemoteSync: Emitter<[]>
  readonly #parts: IntakeParts
  readonly #pending: Pending
  /** What to do along with the next catching up, while that is being put off. */
  #batch: (() => void)[] | undefined
  /** The updates from peers since the models last caught up. */
  #merged: DocumentChanges[] | undefined

  constructor(parts: IntakeParts, pending: Pending) {
    this.#parts = parts
    this.#pending = pending
    this.onRemoteSync = new Emitter({ onError: (error) => parts.reportListener(error) })
  }

  /** Call it as a transaction ends. Observers wait until Yjs has cleaned up. */
  take(changes: DocumentChanges, local: boolean): void {
    if (!local) this.#merged = this.#merged ? [...this.#merged, changes] : [changes]
    if (this.#batch) return
    if (current.journal) whenIdle(() => this.#catchUp([]))
    else this.#pending.rebase(this.#refresh)
  }

  /** Shows the updates that `task` applies and the layers that it ends as one change. */
  together(task: () => void): void {
    if (this.#batch || this.#pending.overlay.layers.length === 0) return task()
    const batch = (this.#batch = [])
    try {
      task()
    } finally {
      this.#batch = undefined
      this.#catchUp(batch)
    }
  }

  /** Changes the overlay's layers: now, or at the end of `together`. */
  changeLayers(change: () => void): void {
    if (this.#batch) this.#batch.push(change)
    else if (current.journal) whenIdle(() => this.changeLayers(change))
    else this.#catchUp([change])
  }

  #catchUp(layerChanges: readonly (() => void)[]): void {
    if (this.#parts.watcher.due.size + layerChanges.length === 0 && !this.#merged) return
    this.#pending.advance(() => {
      this.#refresh()
      for (const change of layerChanges) change()
    })
  }

  readonly #refresh = (): void => {
    const { home, projection, watcher, problems } = this.#parts
    const due = watcher.takeDue()
    const { settled, replaced } = watcher
    if (replaced.size > 0) {
      for (const id of replaced) this.#checkClass(id)
      replaced.clear()
    }
    let concernsAnyone = problems.signal.hasListeners || this.onRemoteSync.hasListeners
    for (const { node, field, delta } of due.values()) {
      if (node.home !== home) continue
      if (node.observers?.error) concernsAnyone = true
      if (delta && applyDelta(projection, node.values[field.index] as Slot, delta)) continue
      refreshField(projection, node, field, settled)
    }
    const merged = this.#merged
    this.#merged = undefined
    // Queued twice, to come after the observers of the change that is still open.
    if (merged && concernsAnyone) enqueue(() => enqueue(() => this.#afterMerge(merged)))
  }

  /** Two peers can make objects of different classes with one uuid. The loser's model is let go. */
  #checkClass(id: string): void {
    const { home, projection } = this.#parts
    const node = home.nodes.get(id)
    const layout = projection.reader.layoutOf(id)
    if (!node) return
    if (id !== ROOT_ID && layout?.className !== node.type.definition.storedName) {
      for (const slot of release([node])) home.refresh(slot)
    } else if (layout) {
      projection.checkLayout(node, layout)
    }
  }

  #afterMerge(merged: readonly DocumentChanges[]): void {
    const { home, projection, problems } = this.#parts
    const reports = problems.signal.hasListeners
    const suspects = new Set<Node>()
    for (const { fields } of merged) {
      for (const key of fields.keys()) {
        const id = key.slice(0, ID_LENGTH)
        const node = reports ? projection.resolve(id) : home.nodes.get(id)
        if (node?.type.hasRules && (reports || node.observers?.error)) suspects.add(node)
      }
    }
    for (const node of suspects) {
      try {
        this.#reportIfInvalid(node)
      } catch (error) {
        this.#parts.reportListener(error)
      }
    }
    this.onRemoteSync.emit()
  }

  #reportIfInvalid(node: Node): void {
    const { home } = this.#parts
    const errors = violationsOf(node)
    if (errors.length === 0) return
    if (!node.attachedTo) indexLinks(home)
    if (node.attachedTo !== home) return
    home.report(validationError(node, errors, 'invalid-after-merge'))
    node.observers?.error?.emit(errors)
  }
}
