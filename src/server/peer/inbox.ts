import type { Message } from '../../sync/messages.js'
import { type Limits, pastLimit, SPARE_BYTES } from '../limits.js'
import { refusal } from '../refusal.js'

// What a message costs in memory besides its frame, so that a flood of tiny ones counts too.
const MESSAGE_WEIGHT = 256

export type Write = Message & { kind: 'step2' | 'update' | 'edit' }

export function isWrite(message: Message | undefined): message is Write {
  return message?.kind === 'update' || message?.kind === 'edit' || message?.kind === 'step2'
}

interface Cell {
  readonly message: Message
  readonly weight: number
  next: Cell | undefined
}

/** One client's messages, in order, while they wait for access, for the room or for a round. */
export class Inbox {
  readonly #limits: Limits
  #first: Cell | undefined
  #last: Cell | undefined
  #weight = 0
  #writes = 0
  #others = 0

  constructor(limits: Limits) {
    this.#limits = limits
  }

  get next(): Message | undefined {
    return this.#first?.message
  }

  get hasWrites(): boolean {
    return this.#writes > 0
  }

  get hasOnlyWrites(): boolean {
    return this.#others === 0
  }

  push(message: Message, frameBytes: number): void {
    const cell = { message, weight: frameBytes + MESSAGE_WEIGHT, next: undefined }
    if (this.#weight + cell.weight > this.#limits.messageBytes + SPARE_BYTES) {
      throw refusal('overloaded', pastLimit(this.#limits, 'messageBytes', 'Too much is waiting'))
    }
    if (this.#last) this.#last.next = cell
    else this.#first = cell
    this.#last = cell
    this.#count(cell, 1)
  }

  shift(): void {
    const cell = this.#first
    if (!cell) return
    this.#first = cell.next
    if (!this.#first) this.#last = undefined
    this.#count(cell, -1)
  }

  clear(): void {
    while (this.#first) this.shift()
  }

  #count({ message, weight }: Cell, sign: number): void {
    this.#weight += sign * weight
    if (isWrite(message)) this.#writes += sign
    else this.#others += sign
  }
}
