import * as Y from 'yjs'
import { FIRST_SEED_CLIENT } from '../document/format.js'
import type { Proposal, ScopeLink } from '../scope/link.js'
import { mergeUpdates } from './merge-updates.js'
import type { Answer, Message } from './messages.js'

// Past this many updates in one turn, it is cheaper to encode them again from the document.
const MOST_MERGED = 1000

/** What the server at the other end takes. */
export interface Destination {
  /** `stock` is a y-websocket server, which confirms nothing. */
  readonly kind: 'stock' | 'writable' | 'read-only'
  readonly stateVector: Uint8Array
  /** That of its welcome. Like every answer to a state vector, it holds all of its deletions. */
  readonly update: Uint8Array
  readonly proposalLimit: number
  send(message: Message): void
}

function hasInsertionsBeyond({ store }: Y.Doc, stateVector: Uint8Array): boolean {
  const known = Y.decodeStateVector(stateVector)
  return [...store.clients.keys()].some(
    (id) => id < FIRST_SEED_CLIENT && Y.getState(store, id) > (known.get(id) ?? 0),
  )
}

// Both sides list a client's deleted ranges in order, and join those that touch.
function hasDeletionsBeyond({ store }: Y.Doc, update: Uint8Array): boolean {
  const ours = Y.createDeleteSetFromStructStore(store).clients
  if (ours.size === 0) return false
  const theirs = Y.decodeUpdate(update).ds.clients
  return [...ours].some(([id, ranges]) => {
    const known = theirs.get(id) ?? []
    let at = 0
    return ranges.some(({ clock, len }) => {
      while (at < known.length && known[at].clock + known[at].len < clock + len) at++
      return at === known.length || known[at].clock > clock
    })
  })
}

function isAheadOf(doc: Y.Doc, { stateVector, update }: Destination): boolean {
  return hasInsertionsBeyond(doc, stateVector) || hasDeletionsBeyond(doc, update)
}

/**
 * Numbers a scope's edits, sends them and its proposals in order, and knows how far the server has
 * stored them. Offline it keeps nothing: the document and the scope hold what is unsent.
 */
export class Outbox {
  readonly #link: ScopeLink
  #destination: Destination | undefined
  #edits: number
  #saved = 0
  // The last edit that was made here, and not loaded or received through another provider.
  #lastOwnEdit = 0
  #unsent: Uint8Array[] = []
  #stateBeforeUnsent = new Map<number, number>()
  readonly #proposed = new Set<string>()
  #hasWaitingProposals = false
  #hasOpened = false

  constructor(link: ScopeLink) {
    this.#link = link
    this.#edits = link.doc.store.clients.size > 0 ? 1 : 0
  }

  get edits(): number {
    return this.#edits
  }

  get saved(): number {
    return this.#saved
  }

  /** Whether there are edits that this server will never take. */
  get isRefused(): boolean {
    return this.#destination?.kind === 'read-only' && this.#saved < this.#edits
  }

  /** Sends all that the server lacks, and from then on each edit. */
  open(destination: Destination): void {
    this.close()
    this.#destination = destination
    const isFirst = !this.#hasOpened
    this.#hasOpened = true
    const { doc } = this.#link
    if (destination.kind === 'read-only') {
      // Later, a reader is ahead only by what a server relayed and then lost, which is not its work.
      if (isFirst && isAheadOf(doc, destination)) this.#lastOwnEdit = ++this.#edits
      this.#excuseOthersEdits()
    } else if (destination.kind === 'stock') {
      destination.send({
        kind: 'step2',
        update: Y.encodeStateAsUpdate(doc, destination.stateVector),
      })
    } else {
      this.#sendEdits(Y.encodeStateAsUpdate(doc, destination.stateVector))
    }
  }

  close(): void {
    this.#destination = undefined
    this.#unsent = []
    this.#proposed.clear()
    this.#hasWaitingProposals = true
  }

  addEdit(update: Uint8Array, transaction: Y.Transaction): void {
    this.#edits++
    if (transaction.local) this.#lastOwnEdit = this.#edits
    if (!this.#destination) return
    if (this.#destination.kind === 'read-only') return this.#excuseOthersEdits()
    if (this.#unsent.length === 0) {
      this.#stateBeforeUnsent = transaction.beforeState
      queueMicrotask(() => this.flush())
    }
    if (this.#unsent.length <= MOST_MERGED) this.#unsent.push(update)
  }

  /** Sends the edits of this turn as one update. */
  flush(): void {
    const unsent = this.#unsent
    if (unsent.length === 0) return
    this.#unsent = []
    this.#sendEdits(
      unsent.length <= MOST_MERGED
        ? mergeUpdates(unsent)
        : Y.encodeStateAsUpdate(this.#link.doc, Y.encodeStateVector(this.#stateBeforeUnsent)),
    )
  }

  markSaved(sequence: number): void {
    this.#saved = Math.max(this.#saved, sequence)
  }

  addProposal(proposal: Proposal): void {
    if (!this.#hasWaitingProposals) this.#propose(proposal)
  }

  markAnswered(answers: readonly Answer[]): void {
    for (const { id } of answers) this.#proposed.delete(id)
  }

  /** Sends the proposals that were held back, as far as the server's limit allows. */
  sendWaitingProposals(): void {
    if (!this.#hasWaitingProposals || !this.#destination) return
    this.#hasWaitingProposals = false
    for (const proposal of this.#link.proposals()) {
      if (!this.#hasWaitingProposals) this.#propose(proposal)
    }
  }

  #propose(proposal: Proposal): void {
    const destination = this.#destination
    if (!destination || this.#proposed.has(proposal.id)) return
    if (destination.kind === 'stock') {
      const errors = ['This server cannot confirm change sets: it is a plain y-websocket server']
      const outcome = { accepted: false, code: 'cannot-confirm', errors } as const
      queueMicrotask(() => this.#link.receive(() => this.#link.settle(proposal.id, outcome)))
    } else if (this.#proposed.size >= destination.proposalLimit) {
      this.#hasWaitingProposals = true
    } else {
      this.flush()
      this.#proposed.add(proposal.id)
      destination.send({ kind: 'propose', proposal })
    }
  }

  #sendEdits(update: Uint8Array): void {
    this.#destination?.send(
      this.#destination.kind === 'stock'
        ? { kind: 'update', update }
        : { kind: 'edit', sequence: this.#edits, update },
    )
  }

  // Seeds, and a cached copy of the server's own state, are no unsaved work of a reader's.
  #excuseOthersEdits(): void {
    if (this.#lastOwnEdit <= this.#saved) this.#saved = this.#edits
  }
}
