import type { Edit, Home, Intent, Node } from './node.js'

/** All that one change has done to the objects so far. Observers hear of it when it closes. */
export class Journal {
  readonly edits: Edit[] = []
  readonly intents: Intent[] = []
  /** Attached nodes that lost a link, and may no longer be reachable. */
  unlinked: Node[] = []
  /** Observed nodes that were attached or detached, with the link's target that caused it. */
  moved: Map<Node, { readonly before: Home | null; cause: Node }> | null = null
  /** Whether edits were taken back and made again, so that some may cancel out. */
  replayed = false
  /** How many of the first edits only show what the document holds, and are not to be written. */
  revised = 0

  /** `exempt` picks the objects that are not validated. */
  constructor(readonly exempt?: (node: Node) => boolean) {}
}

/** The change in progress. Changes are synchronous, so there is at most one. */
export const current: { journal: Journal | null } = { journal: null }
