import type * as Y from 'yjs'
import type { JetstreamError } from '../errors.js'
import type { Signal } from '../signal.js'

/** What a client may do: only read, write by confirmed change sets alone, or write freely. */
export type Access = 'read' | 'confirm' | 'write'

/** A change set on its way to the server. Only a scope reads the payload. */
export interface Proposal {
  /** A uuid, the same on every resend. */
  readonly id: string
  /** Earlier proposals whose receipts the server needs, if they were accepted. */
  readonly after: readonly string[]
  readonly payload: Uint8Array
}

/** The server's answer to a proposal. Only a scope reads the receipt. */
export type Outcome =
  | { readonly accepted: true; readonly receipt: Uint8Array }
  | { readonly accepted: false; readonly code: string; readonly errors: readonly string[] }

/** The side of a scope that sessions and local stores use. */
export interface ScopeLink {
  readonly doc: Y.Doc
  /** With `'read'`, a model write throws. With `'confirm'`, each becomes a proposal. */
  access: Access
  /**
   * Runs `task` now, or in order once the scope is no longer paused or inside a change set.
   * Observers see all that it does as one change, so apply an update and `settle` it together.
   */
  receive(task: () => void): void
  /** The unanswered proposals, oldest first. */
  proposals(): Proposal[]
  readonly onProposal: Signal<[Proposal]>
  /** Ends a proposal. An accepted one's update must be in the document. Unknown ids are ignored. */
  settle(id: string, outcome: Outcome): void
  /** Fires for each proposal that `settle` ends. */
  readonly onSettled: Signal<[id: string, outcome: Outcome]>
  /** Whether edits are shown that the document lacks: proposals, or what waits behind them. */
  readonly hasUnconfirmed: boolean
  /** The ids of the change sets that are proposed, or wait for one that is. */
  unconfirmedIds(): string[]
  /** Fires when an unconfirmed change set begins or ends. */
  readonly onUnconfirmedChange: Signal<[]>
  /** Writes the values that `.minSyncInterval()` is holding back. */
  flushThrottled(): void
  /** The unconfirmed change sets, oldest first, for a local store to keep. */
  saveUnconfirmed(): { id: string; bytes: Uint8Array }[]
  /** Shows saved change sets again and proposes them. Those already here are skipped. */
  restoreUnconfirmed(saved: readonly { id: string; bytes: Uint8Array }[]): void
  /** Takes back unconfirmed change sets that another scope will write. */
  withdraw(ids: readonly string[], error: JetstreamError): void
}
