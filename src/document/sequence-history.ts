import * as Y from 'yjs'
import { ID_LENGTH } from '../schema/ids.js'
import { isSequence, parseSuffix, type StoredField } from '../schema/kinds.js'
import { containerOf, readChanges } from './changes.js'
import type { Container } from './containers.js'
import { FIRST_SEED_CLIENT } from './format.js'
import type { DocumentReader } from './reader.js'

/** What one transaction inserted and deleted. */
export type SequenceStep = Y.UndoManager['undoStack'][number]

/** The fields whose elements have Yjs ids, so that Yjs can take back exactly one user's edits. */
export function isUndoneByYjs(field: StoredField): boolean {
  return isSequence(field) || field.shape === 'richText' || field.shape === 'counter'
}

class EveryOrigin extends Set<unknown> {
  override has(): boolean {
    return true
  }
}

/** Records and takes back local edits to text, rich text, counters and lists of plain values. */
export class SequenceHistory {
  readonly #reader: DocumentReader
  readonly #manager: Y.UndoManager
  readonly #watched = new WeakSet<Container>()
  #undoing: SequenceStep | undefined

  /** `onStep` takes each step, and gives it back through `undo` or `discard`. */
  constructor(
    reader: DocumentReader,
    wants: (transaction: Y.Transaction) => boolean,
    onStep: (step: SequenceStep, transaction: Y.Transaction) => void,
  ) {
    this.#reader = reader
    let captured: Y.Transaction
    this.#manager = new Y.UndoManager([], {
      doc: reader.doc,
      captureTimeout: 0,
      trackedOrigins: new EveryOrigin(),
      captureTransaction: (transaction) =>
        transaction.local && wants((captured = transaction)) && this.#watchChanged(transaction),
      deleteFilter: (item) => this.#mayDelete(item),
    })
    this.#manager.on('stack-item-added', () => {
      const step = this.#manager.undoStack.pop()!
      // A seed is content that was already there.
      for (const client of step.insertions.clients.keys()) {
        if (client >= FIRST_SEED_CLIENT) step.insertions.clients.delete(client)
      }
      if (step.insertions.clients.size + step.deletions.clients.size > 0) onStep(step, captured)
    })
  }

  /** Returns whether anything of the step was left to take back. */
  undo(step: SequenceStep): boolean {
    this.#undoing = step
    this.#manager.undoStack = [step]
    return this.#manager.undo() !== null
  }

  /** Lets Yjs collect what these steps kept for undoing. */
  discard(steps: SequenceStep[]): void {
    this.#manager.undoStack = steps
    this.#manager.clear()
  }

  close(): void {
    this.#manager.destroy()
  }

  #watchChanged(transaction: Y.Transaction): boolean {
    let changed = false
    for (const [key, container] of readChanges(this.#reader, transaction).fields) {
      const field = container && parseSuffix(key.slice(ID_LENGTH))
      if (!field || !isUndoneByYjs(field)) continue
      changed = true
      if (!this.#watched.has(container)) this.#manager.scope.push(container as never)
      this.#watched.add(container)
    }
    return changed
  }

  #mayDelete(item: Y.Item): boolean {
    // Children go first, so a block that still has any holds a peer's work.
    const type = item.content instanceof Y.ContentType ? item.content.type : undefined
    if ((type instanceof Y.XmlFragment || type instanceof Y.Text) && type.length > 0) return false
    if (
      item.parentSub !== null &&
      (item.parent as Y.XmlFragment).length > 0 &&
      this.#madeInStep(item.parent as Container)
    ) {
      return false
    }
    // Undoing a creation only unlinks, so the object keeps the content that it was made with.
    return !this.#madeInStep(containerOf(this.#reader, item.parent as never).container)
  }

  #madeInStep(type: Container): boolean {
    // Yjs has no public way to get the id of a nested type.
    return type._item !== null && Y.isDeleted(this.#undoing!.insertions, type._item.id)
  }
}
