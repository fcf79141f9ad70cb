import * as Y from 'yjs'

type Listener = (...args: unknown[]) => void

// Yjs has no public way to ask for an event's listeners.
function emit(this: Y.Doc, name: string, args: unknown[]): void {
  const listeners = this._observers.get(name) as Set<Listener> | undefined
  if (listeners) for (const listener of [...listeners]) listener(...args)
}

/**
 * A `Y.Doc` that skips the events to which nobody listens. Each transaction has six, and lib0
 * builds a map and an array for each, which is a fifth of the cost of a small edit.
 */
export function newDoc(): Y.Doc {
  const doc = new Y.Doc()
  doc.emit = emit
  return doc
}
