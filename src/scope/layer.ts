import type { Edit, Node } from '../model/node.js'
import { randomId, uuidOf } from '../schema/ids.js'
import type { Tracker } from './change-set.js'
import { claimsOf, type FieldOperation, type Operation } from './operations.js'
import { keyOf } from './projection.js'

/** Edits that models show and the document does not hold: they may yet be taken back. */
export class Layer {
  operations: Operation[] = []
  /** What the operations came to on the present state. */
  edits: Edit[] = []
  readonly created = new Map<string, Node>()
  readonly trackers: Tracker[] = []
  /** The layers that must end before this one is written. */
  readonly waitsFor = new Set<Layer>()
  /** Those of them whose objects it uses, so that it reverts with them. */
  readonly needs = new Set<Layer>()
  /** Whether it may still gain edits. */
  open: boolean
  confirm = false
  procedure: string | null = null
  /** Whether it makes an undo step of its own. */
  atomic = false
  /** Whether it has been offered to the server. */
  proposed = false
  /** The last operation for each claim. */
  readonly claims = new Map<string, Operation>()
  readonly #editedKeys = new Set<string>()

  constructor(
    readonly kind: 'changeSet' | 'gesture' | 'throttle',
    readonly id = uuidOf(randomId()),
  ) {
    this.open = kind !== 'changeSet'
  }

  /** Whether it has edits to this field. */
  covers(key: string): boolean {
    return this.#editedKeys.has(key)
  }

  /** Folds a repeated value into the earlier one, so that motion takes no more room over time. */
  addOperations(operations: readonly Operation[]): void {
    for (const operation of operations) {
      const claims = claimsOf(operation)
      if (this.open && operation.op !== 'create' && this.#fold(operation, claims[0])) continue
      this.operations.push(operation)
      for (const claim of claims) this.claims.set(claim, operation)
    }
  }

  dropOperations(matches: (operation: Operation) => boolean): void {
    const all = this.operations
    this.operations = []
    this.claims.clear()
    this.addOperations(all.filter((operation) => !matches(operation)))
  }

  addEdits(edits: readonly Edit[]): void {
    for (const edit of edits) {
      const key = keyOf(edit)
      // Taking back the first edit of a single value restores it, whatever came after.
      const redundant = (edit.field.plain || edit.field.shape === 'counter') && this.covers(key)
      if (!redundant) this.edits.push(edit)
      this.#editedKeys.add(key)
    }
  }

  takeEdits(): Edit[] {
    this.#editedKeys.clear()
    return this.edits.splice(0)
  }

  #fold(operation: FieldOperation, claim: string): boolean {
    const earlier = this.claims.get(claim)
    const key = operation.id + operation.field
    if (earlier?.op === 'add' && operation.op === 'add' && !this.claims.has(key)) {
      earlier.amount += operation.amount
    } else if (earlier?.op === 'put' && operation.op === 'put') {
      earlier.value = operation.value
    } else if (earlier?.op === 'set' && operation.op === 'set' && isOrderFree(key, this.claims)) {
      earlier.value = operation.value
    } else {
      return false
    }
    return true
  }
}

/** Setting a reference may move its target, and setting a counter drops the increments before. */
function isOrderFree(key: string, claims: ReadonlyMap<string, unknown>): boolean {
  return !key.endsWith(':r') && !claims.has(`${key}+`)
}
