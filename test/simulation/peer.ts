import { Scope, type Session } from 'y-jetstream'
import type { Link } from 'y-jetstream/testing'
import * as Y from 'yjs'
import { type Snapshot, snapshotOf } from './reading.js'
import type { Schema } from './schema.js'

export const SCOPE_NAME = 'board'

/** With a guid, since drawing one is slow. */
export const newDoc = () => new Y.Doc({ guid: SCOPE_NAME })

export function openScope({ Board, models }: Schema, doc = newDoc()) {
  return new Scope({ name: SCOPE_NAME, root: Board, models, doc })
}

export interface Traits {
  readonly name: string
  readonly schema: Schema
  readonly access: 'write' | 'confirm'
  /** It has no observers, and nothing reads it but its own edits. */
  readonly lazy: boolean
  /** It has not seen the server when the steps begin. */
  readonly apart: boolean
}

/** One user's scope and session. Reopening the document makes a new one. */
export class Peer {
  /** The models that it made or removed, which it may attach again. */
  readonly kept = new Set()
  readonly closing = new AbortController()
  pauses = 0
  gesture
  /** Whether it may have changed since its invariants were last checked. */
  touched = true
  #mayBeWaiting = false

  constructor(
    readonly traits: Traits,
    readonly scope: ReturnType<typeof openScope>,
    readonly session: Session,
    readonly link: Link,
  ) {}

  get name(): string {
    return this.traits.name
  }

  get root() {
    return this.scope.root
  }

  /** Whether nothing that it shows can still be taken back. */
  get isCertain(): boolean {
    return !this.gesture && !this.#mayBeWaiting
  }

  /** Says that it made an edit which the server may have to confirm. */
  noteProposal(): void {
    this.#mayBeWaiting = true
  }

  noteSaved(): void {
    if (!this.gesture && !this.session.status.unsaved) this.#mayBeWaiting = false
  }

  snapshot(): Snapshot {
    return snapshotOf(this.root)
  }

  /** Writes the values that `.minSyncInterval()` is holding back. */
  flushThrottled(): void {
    this.session.saved().catch(() => {})
  }
}
