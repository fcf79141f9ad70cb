import { rollBack } from '../model/edits.js'
import { ownerSlots } from '../model/graph.js'
import { current } from '../model/journal.js'
import type { Home, Node } from '../model/node.js'
import { idOf } from '../schema/ids.js'
import type { Operation } from './operations.js'
import type { Performance } from './perform.js'

// The operations of a layer that move objects between owned fields.

function isOnOwnedField({ nodes }: Home, operation: Operation): boolean {
  if (operation.op === 'create') return false
  return nodes.get(operation.id)?.type.definition.bySuffix.get(operation.field)?.owned ?? false
}

/** The ids of the stored objects that operations put into owned fields. */
export function movedBy(home: Home, operations: readonly Operation[]): string[] {
  return operations.flatMap((operation) => {
    if (operation.op !== 'link' && operation.op !== 'set') return []
    if (!isOnOwnedField(home, operation)) return []
    const ids = operation.op === 'link' ? operation.items : [idOf(operation.value)]
    return ids.filter((id): id is string => id !== undefined && home.nodes.has(id))
  })
}

function ownsItself(node: Node): boolean {
  const above = new Set<Node>(ownerSlots(node).map((slot) => slot.node))
  for (const owner of above) for (const slot of ownerSlots(owner)) above.add(slot.node)
  return above.has(node)
}

function withoutMovesOf(home: Home, operations: readonly Operation[], id: string): Operation[] {
  return operations.flatMap((operation): Operation[] => {
    if (!isOnOwnedField(home, operation)) return [operation]
    if (operation.op === 'set')
      return idOf(operation.value ?? operation.expected) === id ? [] : [operation]
    if (operation.op !== 'link' && operation.op !== 'unlink') return [operation]
    return [{ ...operation, items: operation.items.filter((item) => item !== id) }]
  })
}

/** Leaves out the moves that a peer's have since made into a cycle. It tries them to find out. */
export function withoutCycles(
  performance: Performance,
  all: readonly Operation[],
): readonly Operation[] {
  const { home } = performance.stage
  const start = current.journal!.edits.length
  for (let operations = all; ;) {
    // An object that the operations create has no other place to stay in.
    const moved = movedBy(home, operations).filter((id) => !performance.created.has(id))
    if (moved.length === 0) return operations
    performance.run(
      operations.filter((operation) => isOnOwnedField(home, operation)),
      true,
    )
    const looped = moved.findLast((id) => ownsItself(home.nodes.get(id)!))
    rollBack(start)
    if (looped === undefined) return operations
    operations = withoutMovesOf(home, operations, looped)
  }
}
