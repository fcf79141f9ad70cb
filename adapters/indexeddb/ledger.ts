import { JetstreamError } from '../../src/errors.js'
import { sameValue } from '../../src/schema/json.js'
import type { Outcome, ScopeLink } from '../../src/scope/link.js'
import { rebind } from '../../src/scope/operations.js'
import { decodeReceipt, decodeSaved, encodeVersioned } from '../../src/scope/proposal-format.js'
import type { Owners } from './owners.js'

/** A change set that the document does not have yet. */
export interface Unconfirmed {
  readonly id: string
  readonly bytes: Uint8Array
  /**
   * Null for a proposal: every tab shows and sends it, and the server applies it once. An edit that
   * waits behind one is written by a client, so only the tab named here may hold it.
   */
  readonly owner: string | null
}

export interface Ending {
  readonly id: string
  /** Null for an edit that waited, and has been written or dropped. */
  readonly outcome: Outcome | null
}

export interface LedgerEntry {
  readonly unconfirmed: readonly Unconfirmed[]
  readonly ended: readonly Ending[]
}

/** How many endings a snapshot keeps, for tabs that have fallen behind. */
const KEPT_ENDINGS = 100

const ORPHANED: Outcome = {
  accepted: false,
  code: 'dependency-refused',
  errors: ['It uses an object from a change that was refused'],
}

const handedOver = (): JetstreamError =>
  new JetstreamError('handed-over', 'The edit is stored, and the next scope to load will write it')

/** The unconfirmed change sets of all tabs, kept in step with those that one scope shows. */
export class Ledger {
  readonly #link: ScopeLink
  readonly #owners: Owners
  readonly #open = new Map<string, Unconfirmed>()
  readonly #ended = new Map<string, Outcome | null>()
  /** What the scope showed when it was last looked at. */
  #shown = new Set<string>()
  /** The outcomes that the scope has had since then. */
  readonly #outcomes = new Map<string, Outcome>()

  constructor(link: ScopeLink, owners: Owners) {
    this.#link = link
    this.#owners = owners
  }

  noteOutcome(id: string, outcome: Outcome): void {
    this.#outcomes.set(id, outcome)
  }

  /** How the scope differs from the ledger, which from now on counts that as stored. */
  takeChanges(): LedgerEntry {
    const proposed = new Set(this.#link.proposals().map(({ id }) => id))
    const saved = this.#link.saveUnconfirmed()
    const shown = new Set(saved.map(({ id }) => id))
    const ended = [...new Set([...this.#shown, ...this.#outcomes.keys()])]
      .filter((id) => !shown.has(id) && !this.#ended.has(id))
      .map((id) => {
        const wasProposal = this.#open.get(id)?.owner === null
        return { id, outcome: this.#outcomes.get(id) ?? (wasProposal ? ORPHANED : null) }
      })
    const unconfirmed = saved
      .map((set) => ({ ...set, owner: proposed.has(set.id) ? null : this.#owners.own }))
      .filter((set) => {
        const known = this.#open.get(set.id)
        return !this.#ended.has(set.id) && known?.owner !== null && !sameValue(known, set)
      })
    this.#shown = shown
    this.#outcomes.clear()
    this.#record({ unconfirmed, ended })
    return { unconfirmed, ended }
  }

  /** Takes in what other tabs stored. Call it in the `receive` that applies their updates. */
  absorb(entries: readonly (LedgerEntry & { isSnapshot: boolean })[]): void {
    for (const entry of entries) {
      if (entry.isSnapshot) {
        for (const id of this.#open.keys()) if (!this.#shown.has(id)) this.#open.delete(id)
      }
      this.#record(entry)
      for (const { id, outcome } of entry.ended) {
        if (outcome) this.#link.settle(id, outcome)
        else if (this.#shown.has(id)) this.#link.withdraw([id], handedOver())
      }
    }
    this.#restore()
  }

  /** All of the ledger, in place of its history. */
  summary(): LedgerEntry {
    // An open change set may be anchored on what any ended one inserted.
    if (this.#open.size === 0) {
      for (const id of [...this.#ended.keys()].slice(0, -KEPT_ENDINGS)) this.#ended.delete(id)
    }
    const ended = Array.from(this.#ended, ([id, outcome]) => ({ id, outcome }))
    return { unconfirmed: [...this.#open.values()], ended }
  }

  /** The tabs that hold waiting edits. */
  otherOwners(): Set<string> {
    const owners = Array.from(this.#open.values(), ({ owner }) => owner ?? [])
    return new Set(owners.flat().filter((owner) => !this.#owners.holds(owner)))
  }

  /** Takes this tab's waiting edits out of its scope, or both it and the next would write them. */
  handOver(): void {
    const waiting = [...this.#shown].filter((id) => this.#open.get(id)?.owner)
    if (waiting.length > 0) this.#link.withdraw(waiting, handedOver())
  }

  #record({ unconfirmed, ended }: LedgerEntry): void {
    for (const set of unconfirmed) if (!this.#ended.has(set.id)) this.#open.set(set.id, set)
    for (const { id, outcome } of ended) {
      this.#open.delete(id)
      this.#ended.set(id, outcome)
    }
  }

  /** Shows the change sets that the scope lacks, as they stand after the answers that it missed. */
  #restore(): void {
    const missing = [...this.#open.values()].filter(
      ({ id, owner }) => !this.#shown.has(id) && (owner === null || this.#owners.holds(owner)),
    )
    if (missing.length === 0) return
    const refused = new Set<string>()
    const placements = {}
    for (const [id, outcome] of this.#ended) {
      if (outcome?.accepted) Object.assign(placements, decodeReceipt(outcome.receipt))
      else if (outcome) refused.add(id)
    }
    const restored = missing.flatMap(({ id, bytes }) => {
      const set = decodeSaved(bytes)
      if (set.needs.some((needed) => refused.has(needed))) {
        refused.add(id)
        return []
      }
      rebind(set.operations, placements)
      return { id, bytes: encodeVersioned(set) }
    })
    this.#link.restoreUnconfirmed(restored)
    for (const { id } of missing) this.#shown.add(id)
  }
}
