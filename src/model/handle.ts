import { describeValue } from '../errors.js'
import { isReviving } from './instances.js'
import type { Slot } from './node.js'
import { invalidValue } from './values.js'
import { write } from './write.js'

// What the objects that containers read as have in common.

export const INSPECT = Symbol.for('nodejs.util.inspect.custom')

export function edit(slot: Slot, change: () => void): void {
  if (slot.field.local || !isReviving(slot.node)) write(change)
}

export function checkPosition(
  { node, field }: Slot,
  what: string,
  value: number,
  max: number,
): void {
  if (Number.isInteger(value) && value >= 0 && value <= max) return
  const expected = max < 0 ? `no ${what}, as it is empty` : `${what} from 0 to ${max}`
  throw invalidValue(node.className, field, expected, describeValue(value))
}
