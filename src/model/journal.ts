import type { Edit, Home, Intent, Node } from './node.js'

/** All that one change has done to the objects so far. Observers hear of it when it closes. */
export class Journal {
  readonly edits: Edit[] = []
  readonly intents: Intent[] = []
  /** Attached nodes that lost a link, and may no longer be reachable. */
  unlinked: Node[] = []
  /** Observed nodes that were attached or detached, with the link's target that caused it. */
  moved: Map<Node, { readonly before: Home | null; cause: Node }> | null = null
  /** How many of the first edits only show what the document holds, and are not to be written. */
  revised = 0

  /** `exempt` picks the objects that are not validated. */
  constructor(readonly exempt?: (node: Node) => boolean) {}
}

/** The edits to one node, with those of each field together. */
export interface EditGroup {
  readonly node: Node
  readonly fields: Edit[][]
}

/** Nodes, and their fields, come in the order of their first edits. */
export function groupEdits(edits: readonly Edit[]): Iterable<EditGroup> {
  if (edits.length === 1) return [{ node: edits[0].node, fields: [[edits[0]]] }]
  const groups = new Map<Node, EditGroup>()
  for (const edit of edits) {
    const group = groups.get(edit.node)
    const earlier = group?.fields.find(([first]) => first.field === edit.field)
    if (earlier) earlier.push(edit)
    else if (group) group.fields.push([edit])
    else groups.set(edit.node, { node: edit.node, fields: [[edit]] })
  }
  return groups.values()
}

/** The change in progress. Changes are synchronous, so there is at most one. */
export const current: { journal: Journal | null } = { journal: null }
