import { contentOf } from '../../../src/model/edits.js'
import type { Node } from '../../../src/model/node.js'
import { defaultOf, hasComputedDefault } from '../../../src/model/values.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { sameValue } from '../../../src/schema/json.js'
import { sortedEntries } from '../../../src/schema/kinds.js'
import { syncedChildren } from '../../../src/scope/enrolment.js'

// What this peer knows of each record on the server, and of the edits that replies must not undo.

/** When a cached reply counts as asked for: after never, and before any request. */
export const LONG_AGO = 1

let clock = LONG_AGO

/** Orders the starts and ends of requests. */
export const tick = (): number => ++clock

/** Held values by field index, in a form that later edits leave alone. */
export type Values = unknown[]

export class Ledger {
  /** The values that the server last gave or took. */
  server: Values = []
  /** When the request that told of them was sent, and when its reply was read. */
  askedAt = 0
  readAt = 0
  /** The saves and destroys that have not ended, each with the keys that it was given. */
  writes: (readonly string[])[] = []
  writtenAt = 0
  destroyedAt = 0
  /** Of a nested plain model, which has no field for them. */
  undeclared: unknown = null
}

const ledgers = new WeakMap<Node, Ledger>()

export const findLedger = (node: Node): Ledger | undefined => ledgers.get(node)

export function ledgerOf(node: Node): Ledger {
  let ledger = ledgers.get(node)
  if (!ledger) ledgers.set(node, (ledger = new Ledger()))
  return ledger
}

export function comparable({ shape }: ModelField, held: unknown): unknown {
  if (shape === 'list') return [...(held as unknown[])]
  return shape === 'map' ? sortedEntries(held as Map<string, unknown>) : held
}

function holds(node: Node, field: ModelField, value: unknown): boolean {
  const held = contentOf(node, field)
  return sameValue(field.shape === 'map' ? comparable(field, held) : held, value)
}

/** Whether a field differs from the server's value, or from its default if that is unknown. */
export function isUnsaved(node: Node, field: ModelField): boolean {
  const known = ledgers.get(node)?.server[field.index]
  if (known !== undefined) return !holds(node, field, known)
  if (hasComputedDefault(field)) return true
  return !holds(node, field, comparable(field, defaultOf(node.className, field)))
}

/** These nodes, and all that are nested in them. */
export function treeOf(tops: Iterable<Node>, except?: Node): Set<Node> {
  const tree = new Set(tops)
  if (except) tree.delete(except)
  for (const node of tree) {
    if (node.type.definition.links.length === 0) continue
    for (const child of syncedChildren(node)) if (child !== except) tree.add(child)
  }
  return tree
}

/** Remembers objects as they were when a request was made, to tell what was edited since. */
export class Watch {
  readonly since = tick()
  /** When the request was sent, which is later if it had to wait its turn. */
  askedAt = this.since
  readonly before = new Map<Node, Values>()

  constructor(tops: Iterable<Node>) {
    for (const node of treeOf(tops)) {
      const values: Values = []
      for (const field of node.type.definition.synced) {
        values[field.index] = comparable(field, contentOf(node, field))
      }
      this.before.set(node, values)
    }
  }

  /** A value that another reply has brought meanwhile is no edit. */
  isEdited(node: Node, field: ModelField): boolean {
    const before = this.before.get(node)
    // What has joined since may have been edited. What lies removed in a document has not.
    if (!before) return (node.attachedTo !== null || !node.home) && isUnsaved(node, field)
    if (holds(node, field, before[field.index])) return false
    const ledger = ledgers.get(node)
    return !(ledger && ledger.readAt > this.since && holds(node, field, ledger.server[field.index]))
  }

  /** Whether the server may have changed the record after it made this request's reply. */
  isOvertaken(node: Node): boolean {
    const ledger = ledgers.get(node)
    if (!ledger) return false
    return ledger.writes.length > 0 || Math.max(ledger.writtenAt, ledger.askedAt) > this.askedAt
  }

  /** Notes that the server took these fields as they were when the watch began. */
  acknowledge(node: Node, fields: readonly ModelField[]): void {
    const ledger = ledgerOf(node)
    const before = this.before.get(node)!
    for (const { index } of fields) ledger.server[index] = before[index]
    ledger.askedAt = this.askedAt
    ledger.readAt = tick()
  }
}
