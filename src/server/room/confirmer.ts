import type { Outcome } from '../../scope/link.js'
import type { Context } from '../context.js'
import type { LogEntry } from '../store.js'
import type { Draft, Receipts, Ruling } from './draft.js'
import type { Journal } from './journal.js'
import { encodeVerdict, type Verdict } from './records.js'
import type { Relay } from './relay.js'
import type { Replica } from './replica.js'

const LARGEST_BATCH = 256

/** A change that the server decides on. */
export interface Submission {
  /** The same id is decided once, whichever server it reaches and however often. */
  readonly id: string
  /** Earlier submissions whose receipts `decide` needs. */
  readonly after: readonly string[]
  /** Runs again if another server gets in first. It writes to the draft only if it accepts. */
  readonly decide: Ruling
  /** Nobody sends an `edit` again, so one that writes nothing is not stored at all. */
  readonly kind: 'proposal' | 'edit' | 'guards'
}

interface Ticket {
  submission: Submission
  readonly resolve: (outcome: Outcome) => void
  readonly reject: (error: unknown) => void
}

interface Parts {
  readonly replica: Replica
  readonly journal: Journal
  readonly relay: Relay
  readonly draft: Draft
}

/**
 * The one path of every confirmed change. It decides a batch on a draft of the document, and stores
 * the updates and outcomes against the version that it saw. Only then does the room learn of them.
 */
export class Confirmer {
  readonly #room: Parts
  readonly #context: Context
  readonly #onLost: (error: unknown) => void
  readonly #queue: Ticket[] = []
  #isRunning = false
  #last: Promise<unknown> | undefined

  constructor(room: Parts, context: Context, onLost: (error: unknown) => void) {
    this.#room = room
    this.#context = context
    this.#onLost = onLost
  }

  /** Resolves once the outcome is stored, and its update is in the room's document. */
  submit(submission: Submission): Promise<Outcome> {
    const outcome = new Promise<Outcome>((resolve, reject) => {
      this.#queue.push({ submission, resolve, reject })
      if (!this.#isRunning) void this.#run()
    })
    this.#last = outcome.catch(() => {})
    return outcome
  }

  /** Resolves when all that was submitted so far has ended. */
  async flush(): Promise<void> {
    await this.#last
  }

  async #run(): Promise<void> {
    this.#isRunning = true
    try {
      // Lets the proposals that arrived together share a batch.
      await Promise.resolve()
      while (this.#queue.length > 0) await this.#confirmBatch()
    } catch (error) {
      this.#onLost(error)
      for (const ticket of this.#queue.splice(0)) ticket.reject(error)
    } finally {
      this.#isRunning = false
    }
  }

  /** Takes nothing off the queue if another server got in first. */
  async #confirmBatch(): Promise<void> {
    const { replica, journal, relay } = this.#room
    const { metrics } = this.#context
    const batch = this.#queue.slice(0, LARGEST_BATCH)
    const ids = new Set(batch.flatMap(({ submission }) => [submission.id, ...submission.after]))

    // The ledger is read at a known version. Whatever it lacks, the append would conflict with.
    const { version } = replica
    const verdicts = await replica.verdicts([...ids])
    if ([...verdicts.values()].some((verdict) => verdict.version > version))
      return replica.catchUp()
    if (replica.version !== version) return

    const proposals = batch.filter(({ submission }) => submission.kind === 'proposal')
    const undecided = new Set(proposals.map(({ submission }) => submission.id))
    for (const id of verdicts.keys()) undecided.delete(id)
    relay.takeIn()
    const entries = this.#decide(batch, verdicts, version + 1)
    if (!entries) return this.#room.draft.discard()
    if (entries.some((entry) => entry.proposal)) {
      if (!(await journal.commit(entries, version))) return this.#room.draft.discard()
    } else if (entries.length > 0) {
      this.#room.draft.discard()
    }

    for (const id of undecided) {
      if (verdicts.get(id)!.outcome.accepted) metrics.acceptedProposals++
      else metrics.refusedProposals++
    }
    this.#queue.splice(0, batch.length)
    for (const { submission, resolve } of batch) resolve(verdicts.get(submission.id)!.outcome)
  }

  /** Null if a refused change has left something in the draft, so that the batch must start over. */
  #decide(batch: Ticket[], verdicts: Map<string, Verdict>, version: number): LogEntry[] | null {
    const entries: LogEntry[] = []
    for (const ticket of batch) {
      const { id, after, decide, kind } = ticket.submission
      if (verdicts.has(id)) continue
      const authority = this.#room.draft.open()
      // A new draft moves newly guarded values, and later writes may build on that.
      const groundwork = this.#room.draft.takeUpdate()
      if (groundwork.length > 0) entries.push({ update: groundwork })

      const outcome = decide(authority, receiptsOf(after, verdicts))
      const update = this.#room.draft.takeUpdate()
      if (!outcome.accepted && update.length > 0) {
        ticket.submission = { ...ticket.submission, decide: () => outcome }
        return null
      }
      verdicts.set(id, { outcome, version })
      if (kind === 'edit' && update.length === 0) continue
      entries.push({ update, proposal: { id, outcome: encodeVerdict({ outcome, version }) } })
    }
    return entries
  }
}

export function receiptsOf(ids: readonly string[], verdicts: Map<string, Verdict>): Receipts {
  return [...new Set(ids)].flatMap((id) => {
    const outcome = verdicts.get(id)?.outcome
    return outcome?.accepted ? [outcome.receipt] : []
  })
}
