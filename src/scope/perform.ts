import { describeValue, JetstreamError } from '../errors.js'
import { initialize } from '../model/construction.js'
import {
  assign,
  increment,
  putEntry,
  spliceList,
  spliceText,
  splitsPair,
  textLength,
} from '../model/editing.js'
import { applySplice, contentOf, rollBack } from '../model/edits.js'
import { indexLinks, isHeldBy, slotOf } from '../model/graph.js'
import { current } from '../model/journal.js'
import { Node, type Edit, type Home, type Slot } from '../model/node.js'
import { acceptKey, acceptLeaf, heldToWire } from '../model/values.js'
import type { ModelField } from '../schema/definition.js'
import { uuidOf } from '../schema/ids.js'
import { sameValue } from '../schema/json.js'
import { isSequence } from '../schema/kinds.js'
import type { Catalog } from './catalog.js'
import type { CellCache } from './cells.js'
import {
  claimsOf,
  entryToWire,
  type Creation,
  type FieldOperation,
  type Operation,
  type Placements,
} from './operations.js'
import type { Projection } from './projection.js'
import { contentFromFragment, leafFromFragment } from './wire.js'

export interface Stage {
  readonly home: Home
  readonly projection: Projection
  readonly catalog: Catalog
}

/** A stored object, attached or not. A default's objects exist only once its field is loaded. */
export function findStored({ home, projection }: Stage, id: string): Node | undefined {
  return projection.resolve(id) ?? (indexLinks(home) ? projection.resolve(id) : undefined)
}

/** Inserts models between the neighbours that they had, as far as those are still there. */
export function insertNear(
  slot: Slot,
  children: readonly Node[],
  left: Node | undefined,
  right: Node | undefined,
  index: number,
): void {
  const items = slot.value as Node[]
  const isThere = (neighbour: Node | undefined) => neighbour && isHeldBy(neighbour, slot)
  let position = Math.min(index, items.length)
  if (isThere(left)) position = items[index - 1] === left ? index : items.indexOf(left!) + 1
  else if (isThere(right)) position = items.indexOf(right!)
  spliceList(slot, position, 0, children)
}

export function removeAll(slot: Slot, children: readonly Node[]): void {
  const items = slot.value as Node[]
  for (let next = 0; next < children.length;) {
    const start = isHeldBy(children[next], slot) ? items.indexOf(children[next]) : -1
    let count = 0
    while (
      start >= 0 &&
      next + count < children.length &&
      items[start + count] === children[next + count]
    )
      count++
    applySplice(slot, start, count, [])
    next += Math.max(count, 1)
  }
}

/** Makes operations into edits of the change in progress. */
export class Performance {
  /** The edit that each insert became, by its source. */
  readonly #inserts = new Map<string, Edit>()

  /** `created` holds the objects that the operations create, and gains those that it lacks. */
  constructor(
    readonly stage: Stage,
    readonly cells: CellCache,
    readonly created: Map<string, Node>,
  ) {}

  /** With `lenient`, an operation that no longer applies is left out instead of throwing. */
  run(operations: readonly Operation[], lenient: boolean): void {
    const attempt = (step: () => void): void => {
      const mark = current.journal!.edits.length
      try {
        step()
      } catch (error) {
        if (!lenient || !(error instanceof JetstreamError)) throw error
        rollBack(mark)
      }
    }
    const creations = operations.filter((operation) => operation.op === 'create')
    const missing = creations.filter(({ id }) => !this.created.has(id))
    for (const creation of missing) attempt(() => this.#makeNode(creation))
    for (const creation of missing) attempt(() => this.#fill(creation))
    for (const operation of operations) {
      if (operation.op !== 'create') attempt(() => this.#perform(operation))
    }
  }

  /** Throws if a value that the operations overwrite is not the one that their author saw. */
  checkExpectations(operations: readonly Operation[]): void {
    const seen = new Set<string>()
    for (const operation of operations) {
      const [claim] = claimsOf(operation)
      const expects =
        (operation.op === 'set' || operation.op === 'put') && operation.expected !== undefined
      const settled = !expects || seen.has(claim) || seen.has(`${claim}+`) || seen.has(operation.id)
      seen.add(claim)
      if (settled) continue
      const { node, field } = this.#target(operation)
      const content = contentOf(node, field)
      const actual =
        operation.op === 'put' && content instanceof Map
          ? entryToWire(field, content.get(operation.key))
          : heldToWire(field, content)
      if (!sameValue(actual, operation.expected)) {
        throw node.error('conflict', 'it was changed by someone else in the meantime', field)
      }
    }
  }

  placements(client: number, clocks: ReadonlyMap<Edit, number> | undefined): Placements {
    const placed = [...this.#inserts].filter(([, edit]) => clocks?.has(edit))
    return Object.fromEntries(
      placed.map(([source, edit]) => [source, [client, clocks!.get(edit)!]]),
    )
  }

  readonly #lookup = (id: string): Node => {
    const node = this.created.get(id) ?? findStored(this.stage, id)
    if (node) return node
    const uuid = uuidOf(id)
    throw new JetstreamError('unknown-object', `There is no object ${uuid} of a known class`, {
      uuid,
    })
  }

  #target({ id, field: suffix }: Pick<FieldOperation, 'id' | 'field'>): {
    node: Node
    field: ModelField
  } {
    const node = this.#lookup(id)
    const field = node.type.definition.bySuffix.get(suffix)
    if (!field)
      throw node.error('unknown-field', `there is no field ${describeValue(suffix.slice(1))}`)
    return { node, field }
  }

  #makeNode({ id, cls, shared }: Creation): void {
    const type = this.stage.catalog.byStoredName.get(cls)
    if (!type) throw new JetstreamError('unknown-class', `There is no class ${describeValue(cls)}`)
    const node = new Node(type, id)
    node.sharedId = shared || this.stage.projection.reader.has(id)
    initialize(node, {})
    this.created.set(id, node)
  }

  #fill({ id, values }: Creation): void {
    for (const [suffix, wire] of Object.entries(values)) {
      const { node, field } = this.#target({ id, field: suffix })
      assign(node, field, contentFromFragment(node.className, field, wire, this.#lookup))
    }
  }

  #perform(operation: FieldOperation): void {
    const { node, field } = this.#target(operation)
    const { className } = node
    const fits = {
      set: !['list', 'map', 'text'].includes(field.shape),
      put: field.shape === 'map',
      add: field.shape === 'counter',
      link: field.shape === 'list' && !!field.target,
      insert: isSequence(field),
    }
    const kind =
      operation.op === 'unlink' ? 'link' : operation.op === 'delete' ? 'insert' : operation.op
    if (!fits[kind])
      throw node.error('invalid-proposal', `"${operation.op}" does not apply to it`, field)
    if (operation.op === 'set') {
      // Clearing a reference removes the object that its author saw there, and no later one.
      const clears = field.target && operation.value === null && operation.expected !== undefined
      if (clears && heldToWire(field, contentOf(node, field)) !== operation.expected) return
      return assign(
        node,
        field,
        contentFromFragment(className, field, operation.value, this.#lookup),
      )
    }

    const slot = slotOf(node, field)
    switch (operation.op) {
      case 'put': {
        const [held] = operation.value.map((wire) =>
          leafFromFragment(className, field, wire, this.#lookup),
        )
        return putEntry(slot, acceptKey(className, field, operation.key), held)
      }
      case 'add':
        return increment(slot, acceptLeaf(className, field, operation.amount) as number)
      case 'unlink':
        // An object whose creation was refused is already absent.
        return removeAll(
          slot,
          operation.items.flatMap((id) => this.created.get(id) ?? findStored(this.stage, id) ?? []),
        )
      case 'link': {
        const children = contentFromFragment(
          className,
          field,
          operation.items.map(uuidOf),
          this.#lookup,
        ) as Node[]
        if (operation.right === undefined)
          return spliceList(slot, (slot.value as Node[]).length, 0, children)
        const find = (id?: string) =>
          id === undefined ? id : (this.created.get(id) ?? this.stage.projection.resolve(id))
        return insertNear(
          slot,
          children,
          find(operation.left),
          find(operation.right),
          operation.index,
        )
      }
      case 'delete':
        for (const span of operation.spans) {
          for (const [index, count] of this.cells.of(node.id, field).delete(span))
            splice(slot, index, count, [])
        }
        return
      case 'insert':
        return this.#insert(slot, operation)
    }
  }

  #insert(slot: Slot, operation: Extract<FieldOperation, { op: 'insert' }>): void {
    const { node, field } = slot
    const { source, after } = operation
    const content = contentFromFragment(node.className, field, operation.content, this.#lookup) as
      string | unknown[]
    if (content.length === 0) return
    const cells = this.cells.of(node.id, field)
    const index = after ? cells.insertAfter(after, source, content.length) : lengthOf(slot)
    if (!after) cells.insertAt(index, source, content.length)
    splice(slot, index, 0, content)
    this.#inserts.set(source, current.journal!.edits.at(-1)!)
  }
}

function lengthOf(slot: Slot): number {
  return slot.field.shape === 'text' ? textLength(slot) : (slot.value as unknown[]).length
}

function splice(slot: Slot, index: number, count: number, content: string | unknown[]): void {
  const start = Math.min(index, lengthOf(slot))
  const removed = Math.min(count, lengthOf(slot) - start)
  if (slot.field.shape === 'list') return applySplice(slot, start, removed, content as unknown[])
  if (splitsPair(slot, start) || splitsPair(slot, start + removed)) {
    throw slot.node.error('invalid-proposal', 'an edit would split a surrogate pair', slot.field)
  }
  spliceText(slot, start, removed, typeof content === 'string' ? content : '')
}
