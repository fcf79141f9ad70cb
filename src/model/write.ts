import { JetstreamError } from '../errors.js'
import { holdEvents } from './delivery.js'
import { rollBack } from './edits.js'
import { publish } from './events.js'
import { settle } from './graph.js'
import { current, Journal } from './journal.js'
import type { Commit, Edit, Home, Intent, Node } from './node.js'
import { validateEdits } from './validation.js'

/** The scope whose document an edit belongs in. A new object's edits are part of its creation. */
export function homeOf({ node, field }: Edit): Home | null {
  return field.local ? null : node.home
}

function prepare(edits: readonly Edit[], intents: readonly Intent[]): Commit[] {
  const only = edits.length === 1 && intents.length === 0 && homeOf(edits[0])
  if (only) return [only.prepare([edits[0]], intents)]
  const homes = new Set<Home | null>(intents.map((intent) => intent.home))
  for (const edit of edits) homes.add(homeOf(edit))
  homes.delete(null)
  return Array.from(homes, (home) =>
    home!.prepare(
      edits.filter((edit) => homeOf(edit) === home),
      intents.filter((intent) => intent.home === home),
    ),
  )
}

function close(journal: Journal): void {
  if (current.journal !== journal) return
  try {
    settle()
  } finally {
    current.journal = null
  }
  publish(journal)
}

function undo(journal: Journal, editCount: number, intentCount: number, error: unknown): void {
  rollBack(editCount)
  for (const intent of journal.intents.splice(intentCount)) intent.abort(error)
}

function commit(journal: Journal, commits: readonly Commit[], position: number): void {
  // The journal closes before any transaction does, since Yjs then calls code that may write.
  if (position === commits.length) close(journal)
  else commits[position](() => commit(journal, commits, position + 1))
}

/**
 * The one write path. The edits that `change` makes show at once; then they are validated, written
 * in one transaction for each scope, and observed. If anything throws, they are taken back. Inside
 * another change, they become part of it, and `exempt` from validation no longer applies.
 */
export function write(change: () => void, exempt?: (node: Node) => boolean): void {
  const outer = current.journal
  if (outer) {
    const editCount = outer.edits.length
    const intentCount = outer.intents.length
    try {
      return change()
    } catch (error) {
      undo(outer, editCount, intentCount, error)
      throw error
    }
  }
  holdEvents(() => {
    const journal = (current.journal = new Journal(exempt))
    try {
      let commits: Commit[]
      try {
        change()
        settle()
        const edits = journal.revised > 0 ? journal.edits.slice(journal.revised) : journal.edits
        validateEdits(edits)
        commits = prepare(edits, journal.intents)
      } catch (error) {
        undo(journal, 0, 0, error)
        throw error
      }
      commit(journal, commits, 0)
    } finally {
      close(journal)
    }
  })
}

/** Shows what a document or the server has decided. The edits are observed, but not written. */
export function revise(change: () => void): void {
  if (current.journal) return change()
  const journal = (current.journal = new Journal())
  try {
    change()
  } finally {
    close(journal)
  }
}

export function assertNoChangeSet(action: string): void {
  if (!current.journal) return
  const message = `Cannot ${action} inside a change set, which could not take that back`
  throw new JetstreamError('inside-change-set', message)
}
