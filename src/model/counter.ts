import type { Counter } from '../schema/containers.js'
import { increment } from './editing.js'
import { edit, INSPECT } from './handle.js'
import type { Slot } from './node.js'
import { acceptLeaf } from './values.js'

export class CounterHandle implements Counter {
  readonly #slot: Slot

  constructor(slot: Slot) {
    this.#slot = slot
  }

  get value(): number {
    return this.#slot.value as number
  }

  increment(amount = 1): void {
    const slot = this.#slot
    edit(slot, () => increment(slot, acceptLeaf(slot.node.className, slot.field, amount) as number))
  }

  toJSON(): number {
    return this.value
  }

  [INSPECT](): number {
    return this.value
  }
}
