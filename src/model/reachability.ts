export interface Graph<T> {
  parentsOf(node: T): Iterable<T>
  childrenOf(node: T): Iterable<T>
  /** Whether the node still counts as reachable from the root. */
  isMember(node: T): boolean
  isRoot(node: T): boolean
  remove(node: T, cause: T): void
  /** Asked before anything is removed. Returns true if it found more links. */
  completeLinks?(node: T): boolean
}

/** Searches backwards for the root, and records what it learns of the nodes on the way. */
function reachesRoot<T>(graph: Graph<T>, start: T, verdicts: Map<T, boolean>): boolean {
  const known = graph.isRoot(start) || verdicts.get(start)
  if (known !== undefined) return known
  const path = [{ node: start, parents: graph.parentsOf(start)[Symbol.iterator]() }]
  const visited = new Set([start])
  while (path.length > 0) {
    const next = path[path.length - 1].parents.next()
    if (next.done) {
      path.pop()
    } else if (graph.isRoot(next.value) || verdicts.get(next.value)) {
      for (const { node } of path) verdicts.set(node, true)
      return true
    } else if (
      graph.isMember(next.value) &&
      !verdicts.has(next.value) &&
      !visited.has(next.value)
    ) {
      visited.add(next.value)
      path.push({ node: next.value, parents: graph.parentsOf(next.value)[Symbol.iterator]() })
    }
  }
  for (const node of visited) verdicts.set(node, false)
  return false
}

/** Removes what can no longer be reached once `unlinked` have lost a link, parents first. */
export function removeUnreachable<T>(graph: Graph<T>, unlinked: Iterable<T>): void {
  const verdicts = new Map<T, boolean>()
  for (const cause of unlinked) {
    const pending = [cause]
    for (let node; (node = pending.pop()) !== undefined;) {
      if (!graph.isMember(node) || reachesRoot(graph, node, verdicts)) continue
      if (graph.completeLinks?.(node)) {
        verdicts.clear()
        if (reachesRoot(graph, node, verdicts)) continue
      }
      graph.remove(node, cause)
      for (const child of [...graph.childrenOf(node)].reverse()) pending.push(child)
    }
  }
}
