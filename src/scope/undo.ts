import type * as Y from 'yjs'
import { isUndoneByYjs, SequenceHistory, type SequenceStep } from '../document/sequence-history.js'
import { JetstreamError } from '../errors.js'
import { enqueue, holdEvents } from '../model/delivery.js'
import { current } from '../model/journal.js'
import type { Edit, Node } from '../model/node.js'
import { assertNoChangeSet } from '../model/write.js'
import { Emitter, type Cancel, type Signal } from '../signal.js'
import type { Written } from './committer.js'
import type { Engine } from './engine.js'
import { writeWith } from './grouping.js'
import { Inverse } from './inverse.js'
import { engineOf, type Scope } from './scope.js'

export interface UndoOptions {
  /** Single edits closer together than this many milliseconds are one step. The default is 500. */
  captureTimeout?: number
}

interface Step {
  readonly edits: Edit[]
  readonly sequences: SequenceStep[]
  /** The new objects that can own others. */
  readonly owners: Set<Node>
}

const newStep = (): Step => ({ edits: [], sequences: [], owners: new Set() })

/** Undo and redo of this client's merged edits. What peers did is left as it is. */
export class UndoManager {
  readonly #engine: Engine
  readonly #captureTimeout: number
  readonly #history: SequenceHistory
  readonly #stopListening: Cancel
  readonly #changed: Emitter<[]>
  readonly #undoSteps: Step[] = []
  readonly #redoSteps: Step[] = []
  /** The step that each transaction belongs to, or null if it is not to be undone. */
  readonly #steps = new WeakMap<Y.Transaction, Step | null>()
  /** When the newest step last grew, while it may still grow. */
  #lastEdit: number | undefined

  constructor(scope: Scope, { captureTimeout = 500 }: UndoOptions = {}) {
    const engine = (this.#engine = engineOf(scope))
    this.#captureTimeout = captureTimeout
    this.#changed = new Emitter({ onError: (error) => engine.reportListener(error) })
    this.#stopListening = engine.router.onWritten.listen((written, atomic) =>
      scope.doc.transact((transaction) => this.#capture(written, atomic, transaction)),
    )
    this.#history = new SequenceHistory(
      engine.projection.reader,
      (transaction) => this.#steps.get(transaction) !== null,
      (sequence, transaction) => this.#stepFor(transaction, false).sequences.push(sequence),
    )
  }

  /** Fires when a step is added, undone, redone or cleared. */
  get onChange(): Signal<[]> {
    return this.#changed
  }

  /** Takes back the last step of which anything is left. Returns whether there was one. */
  undo(): boolean {
    return this.#replay(this.#undoSteps, this.#redoSteps)
  }

  redo(): boolean {
    return this.#replay(this.#redoSteps, this.#undoSteps)
  }

  canUndo(): boolean {
    return this.#undoSteps.length > 0
  }

  canRedo(): boolean {
    return this.#redoSteps.length > 0
  }

  /** Makes the next edit begin a step. */
  stopCapturing(): void {
    this.#lastEdit = undefined
  }

  clear(): void {
    this.stopCapturing()
    if (!this.canUndo() && !this.canRedo()) return
    holdEvents(() => {
      this.#discard([...this.#undoSteps.splice(0), ...this.#redoSteps.splice(0)])
      this.#announce()
    })
  }

  /** Forgets all steps, and records no more. */
  close(): void {
    this.clear()
    this.#stopListening()
    this.#history.close()
  }

  #capture(
    { edits, created, skipsUndo }: Written,
    atomic: boolean,
    transaction: Y.Transaction,
  ): void {
    if (skipsUndo) return void this.#steps.set(transaction, null)
    const step = this.#stepFor(transaction, atomic)
    for (const edit of edits) if (!isUndoneByYjs(edit.field)) step.edits.push(edit)
    for (const node of created) if (node.type.definition.links.length > 0) step.owners.add(node)
  }

  #stepFor(transaction: Y.Transaction, atomic: boolean): Step {
    const known = this.#steps.get(transaction)
    if (known) return known
    const now = Date.now()
    const continues =
      !atomic && this.#lastEdit !== undefined && now - this.#lastEdit < this.#captureTimeout
    this.#lastEdit = atomic ? undefined : now
    if (!continues) {
      this.#undoSteps.push(newStep())
      // Later, since Yjs is still using its own stack for this transaction.
      const dropped = this.#redoSteps.splice(0)
      if (dropped.length > 0) enqueue(() => this.#discard(dropped))
      this.#announce()
    }
    const step = this.#undoSteps.at(-1)!
    this.#steps.set(transaction, step)
    return step
  }

  #replay(from: Step[], to: Step[]): boolean {
    assertNoChangeSet('undo or redo')
    this.#engine.router.throttle.flush()
    if (from.length === 0) return false
    this.#engine.assertWritable()
    this.stopCapturing()
    return holdEvents(() => {
      this.#announce()
      for (let step; (step = from.pop());) {
        const opposite = newStep()
        if (!this.#takeBack(step, opposite)) continue
        to.push(opposite)
        return true
      }
      return false
    })
  }

  /** Returns whether that changed anything. What it writes is recorded in `opposite`. */
  #takeBack({ edits, sequences, owners }: Step, opposite: Step): boolean {
    const engine = this.#engine
    let changed = false
    engine.watcher.transact((transaction) => {
      this.#steps.set(transaction, opposite)
      const takeBackEdits = (): void => {
        const inverse = new Inverse(engine, engine.projection.reader, owners)
        for (const edit of edits.toReversed()) inverse.takeBack(edit)
        changed = current.journal!.edits.length > 0
      }
      try {
        // Sequences are taken back afterwards, so `validate` would judge half of the step.
        writeWith(engine, {}, takeBackEdits, () => sequences.length > 0)
      } catch (error) {
        // Peers' edits have made the earlier state invalid, so this step is passed over.
        if (!(error instanceof JetstreamError)) throw error
        return void (changed = false)
      }
      for (const sequence of sequences.toReversed())
        changed = this.#history.undo(sequence) || changed
    }, sequences.length > 0)
    return changed
  }

  #discard(steps: readonly Step[]): void {
    this.#history.discard(steps.flatMap((step) => step.sequences))
  }

  #announce(): void {
    enqueue(() => this.#changed.emit())
  }
}
