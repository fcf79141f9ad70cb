import { JetstreamError } from '../../errors.js'
import type { Outcome } from '../../scope/link.js'
import { type Answer, outcomeField, readOutcome } from '../../sync/messages.js'
import { encodeFields, Reader } from '../../sync/wire.js'
import type { LogEntry } from '../store.js'

const RECORD_FORMAT = 1

/** What the ledger holds for a proposal. */
export interface Verdict {
  readonly outcome: Outcome
  /** The room's version once it was stored. A document at that version has its update. */
  readonly version: number
}

export function encodeVerdict({ outcome, version }: Verdict): Uint8Array {
  return encodeFields(RECORD_FORMAT, version, outcomeField(outcome))
}

export function decodeVerdict(bytes: Uint8Array): Verdict {
  const reader = new Reader(bytes)
  const format = reader.uint()
  if (format !== RECORD_FORMAT) {
    throw new JetstreamError('newer-format', `The ledger has a record in format ${format}`)
  }
  return { version: reader.uint(), outcome: readOutcome(reader) }
}

export function answersIn(entries: readonly LogEntry[]): Answer[] {
  return entries.flatMap(({ proposal }) =>
    proposal ? [{ id: proposal.id, outcome: decodeVerdict(proposal.outcome).outcome }] : [],
  )
}
