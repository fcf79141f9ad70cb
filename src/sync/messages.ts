import type { Access, Outcome, Proposal } from '../scope/link.js'
import { damaged, encodeFields, type Field, Reader, row } from './wire.js'

/** The version of the messages from type 100 up. docs/protocol.md describes each. */
export const PROTOCOL_VERSION = 1

/** No client has more proposals than this on their way at once. */
export const MOST_PROPOSALS = 65_536

export interface Answer {
  readonly id: string
  readonly outcome: Outcome
}

/** An empty token, epoch or update means none. */
export type Message =
  | { kind: 'step1'; stateVector: Uint8Array }
  | { kind: 'step2' | 'update'; update: Uint8Array }
  | { kind: 'presence'; update: Uint8Array }
  | { kind: 'query-presence' }
  | { kind: 'hello'; token: string; epoch: string; proposalIds: readonly string[] }
  | { kind: 'edit'; sequence: number; update: Uint8Array }
  | { kind: 'propose'; proposal: Proposal }
  | { kind: 'token'; token: string }
  | {
      kind: 'welcome'
      access: Access
      proposalLimit: number
      stateVector: Uint8Array
      update: Uint8Array
      answers: readonly Answer[]
    }
  | { kind: 'changes'; update: Uint8Array; answers: readonly Answer[]; saved: number | null }
  | { kind: 'refresh-token' }

export type MessageOf<Kind extends Message['kind']> = Message & { kind: Kind }

/** A frame that this version cannot read, though it may be sound. */
export type Unreadable =
  { kind: 'unknown'; type: number } | { kind: 'other-version'; version: number }

// Types below 100 are y-websocket's.
const SYNC = 0
const PRESENCE = 1
const QUERY_PRESENCE = 3
const HELLO = 100
const EDIT = 101
const PROPOSE = 102
const TOKEN = 103
const WELCOME = 110
const CHANGES = 111
const REFRESH_TOKEN = 112

const SYNC_KINDS = ['step1', 'step2', 'update'] as const
export const ACCESS_LEVELS: readonly Access[] = ['read', 'confirm', 'write']
const PROPOSAL_ID = /^[\x21-\x7e]{1,64}$/

export function outcomeField(outcome: Outcome): Field {
  return outcome.accepted ? row(1, outcome.receipt) : row(0, outcome.code, outcome.errors)
}

export function readOutcome(reader: Reader): Outcome {
  return reader.uint() === 1
    ? { accepted: true, receipt: reader.bytes() }
    : { accepted: false, code: reader.string(), errors: reader.list(() => reader.string()) }
}

function answersField(answers: readonly Answer[]): Field {
  return answers.map(({ id, outcome }) => row(id, outcomeField(outcome)))
}

function readAnswers(reader: Reader): Answer[] {
  return reader.list(() => ({ id: reader.string(), outcome: readOutcome(reader) }))
}

function readProposalId(reader: Reader): string {
  const id = reader.string()
  if (!PROPOSAL_ID.test(id)) throw damaged('a proposal has a malformed id')
  return id
}

function readProposalIds(reader: Reader): string[] {
  return reader.list(() => readProposalId(reader), MOST_PROPOSALS)
}

function readChoice<T>(reader: Reader, choices: readonly T[], what: string): T {
  const index = reader.uint()
  if (index >= choices.length) throw damaged(`${index} is not ${what}`)
  return choices[index]
}

export function encodeMessage(message: Message): Uint8Array {
  switch (message.kind) {
    case 'step1':
      return encodeFields(SYNC, 0, message.stateVector)
    case 'step2':
    case 'update':
      return encodeFields(SYNC, SYNC_KINDS.indexOf(message.kind), message.update)
    case 'presence':
      return encodeFields(PRESENCE, message.update)
    case 'query-presence':
      return encodeFields(QUERY_PRESENCE)
    case 'hello':
      return encodeFields(
        HELLO,
        PROTOCOL_VERSION,
        message.token,
        message.epoch,
        message.proposalIds,
      )
    case 'edit':
      return encodeFields(EDIT, message.sequence, message.update)
    case 'propose': {
      const { id, after, payload } = message.proposal
      return encodeFields(PROPOSE, id, after, payload)
    }
    case 'token':
      return encodeFields(TOKEN, message.token)
    case 'welcome': {
      const { access, proposalLimit, stateVector, update, answers } = message
      const level = ACCESS_LEVELS.indexOf(access)
      return encodeFields(WELCOME, level, proposalLimit, stateVector, update, answersField(answers))
    }
    case 'changes': {
      const saved = message.saved === null ? [] : [message.saved]
      return encodeFields(CHANGES, message.update, answersField(message.answers), saved)
    }
    case 'refresh-token':
      return encodeFields(REFRESH_TOKEN)
  }
}

/** Throws `bad-message`. Bytes after the last known field are left for later versions. */
export function decodeMessage(frame: Uint8Array): Message | Unreadable {
  if (frame.length === 0) throw damaged('it is empty')
  const reader = new Reader(frame)
  const type = reader.uint()
  switch (type) {
    case SYNC: {
      const kind = readChoice(reader, SYNC_KINDS, 'a kind of sync message')
      const bytes = reader.bytes()
      return kind === 'step1' ? { kind, stateVector: bytes } : { kind, update: bytes }
    }
    case PRESENCE:
      return { kind: 'presence', update: reader.bytes() }
    case QUERY_PRESENCE:
      return { kind: 'query-presence' }
    case HELLO: {
      const version = reader.uint()
      if (version !== PROTOCOL_VERSION) return { kind: 'other-version', version }
      const [token, epoch] = [reader.string(), reader.string()]
      return { kind: 'hello', token, epoch, proposalIds: readProposalIds(reader) }
    }
    case EDIT:
      return { kind: 'edit', sequence: reader.uint(), update: reader.bytes() }
    case PROPOSE: {
      const [id, after] = [readProposalId(reader), readProposalIds(reader)]
      return { kind: 'propose', proposal: { id, after, payload: reader.bytes() } }
    }
    case TOKEN:
      return { kind: 'token', token: reader.string() }
    case WELCOME:
      return {
        kind: 'welcome',
        access: readChoice(reader, ACCESS_LEVELS, 'a level of access'),
        proposalLimit: reader.uint(),
        stateVector: reader.bytes(),
        update: reader.bytes(),
        answers: readAnswers(reader),
      }
    case CHANGES:
      return {
        kind: 'changes',
        update: reader.bytes(),
        answers: readAnswers(reader),
        saved: reader.list(() => reader.uint(), 1).at(0) ?? null,
      }
    case REFRESH_TOKEN:
      return { kind: 'refresh-token' }
    default:
      return { kind: 'unknown', type }
  }
}
