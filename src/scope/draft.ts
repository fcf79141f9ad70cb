import { current } from '../model/journal.js'
import type { Edit, Home, Node } from '../model/node.js'
import { homeOf } from '../model/write.js'
import type { ModelField } from '../schema/definition.js'
import { lastValues } from './committer.js'
import { meets, type Constraint } from './constraints.js'
import { findCreated } from './enrolment.js'
import { fragmentOf, type Fragment } from './fragments.js'

/** What a change in progress comes to so far. */
export interface Draft {
  readonly fragments: Fragment[]
  /** One message for each fragment that meets none of the constraints. */
  unmet(constraints: readonly Constraint[]): string[]
}

function growthOf(edit: Edit): number {
  return edit.op === 'splice' ? edit.inserted.length - edit.removed.length : 0
}

/** Describes the edits of the change in progress, after its first `start`. */
export function draftOf(home: Home, start: number): Draft {
  const all = current.journal!.edits.slice(start)
  const edits = lastValues(all.filter((edit) => homeOf(edit) === home))
  const changed = new Map<Node, Map<ModelField, number>>()
  for (const edit of edits) {
    const growths = changed.get(edit.node) ?? new Map<ModelField, number>()
    changed.set(edit.node, growths.set(edit.field, (growths.get(edit.field) ?? 0) + growthOf(edit)))
  }
  const adds = findCreated(home, edits).map((node) => {
    const fragment = fragmentOf('add', node, node.type.definition.synced)
    return { fragment, growth: (key: string) => (fragment.properties[key] as unknown[]).length }
  })
  const changes = [...changed].map(([node, growths]) => ({
    fragment: fragmentOf('change', node, growths.keys()),
    growth: (key: string) => growths.get(node.type.definition.byKey.get(key)!)!,
  }))
  const entries = [...adds, ...changes]
  return {
    fragments: entries.map(({ fragment }) => fragment),
    unmet: (constraints) =>
      entries
        .filter(
          ({ fragment, growth }) => !constraints.some((rule) => meets(fragment, rule, growth)),
        )
        .map(({ fragment: { type, clsName, properties } }) =>
          type === 'add'
            ? `No constraint allows adding this ${clsName}`
            : `No constraint allows this change to ${clsName} (${Object.keys(properties).join(', ')})`,
        ),
  }
}
