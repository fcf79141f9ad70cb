import type * as Y from 'yjs'
import type { RichText, RichTextNode, Text } from '../schema/containers.js'
import { assign, spliceText, splitsPair, textLength } from './editing.js'
import { contentOf } from './edits.js'
import { checkPosition, edit, INSPECT } from './handle.js'
import type { Slot } from './node.js'
import { acceptLeaf, invalidValue } from './values.js'
import { assertNoChangeSet } from './write.js'

function sharedType(slot: Slot): unknown {
  const { node, field } = slot
  assertNoChangeSet(`take ${node.className}.${field.key}.y`)
  if (field.local || !node.home || node.attachedTo !== node.home) {
    const problem = '.y exists only for a synced field of an object that is attached to a scope'
    throw node.error('not-attached', problem, field)
  }
  return node.home.share(slot)
}

function checkBoundary(slot: Slot, index: number): void {
  if (!splitsPair(slot, index)) return
  const got = `${index}, which is inside a surrogate pair`
  throw invalidValue(slot.node.className, slot.field, 'a position between characters', got)
}

export class TextHandle implements Text {
  readonly #slot: Slot

  constructor(slot: Slot) {
    this.#slot = slot
  }

  get length(): number {
    return textLength(this.#slot)
  }

  get y(): Y.Text {
    return sharedType(this.#slot) as Y.Text
  }

  insert(index: number, text: string): void {
    const slot = this.#slot
    checkPosition(slot, 'an index', index, textLength(slot))
    checkBoundary(slot, index)
    acceptLeaf(slot.node.className, slot.field, text)
    edit(slot, () => spliceText(slot, index, 0, text))
  }

  delete(index: number, count: number): void {
    const slot = this.#slot
    const length = textLength(slot)
    checkPosition(slot, 'an index', index, length)
    checkPosition(slot, 'a count', count, length - index)
    checkBoundary(slot, index)
    checkBoundary(slot, index + count)
    edit(slot, () => spliceText(slot, index, count, ''))
  }

  set(text: string): void {
    const { node, field } = this.#slot
    edit(this.#slot, () => assign(node, field, acceptLeaf(node.className, field, text)))
  }

  toString(): string {
    return contentOf(this.#slot.node, this.#slot.field) as string
  }

  toJSON(): string {
    return this.toString()
  }

  [INSPECT](): string {
    return JSON.stringify(this.toString())
  }
}

export class RichTextHandle implements RichText {
  readonly #slot: Slot

  constructor(slot: Slot) {
    this.#slot = slot
  }

  get y(): Y.XmlFragment {
    return sharedType(this.#slot) as Y.XmlFragment
  }

  toJSON(): readonly RichTextNode[] {
    return contentOf(this.#slot.node, this.#slot.field) as RichTextNode[]
  }

  [INSPECT](): object {
    return this.toJSON()
  }
}
