import { decodeUtf8, encodeUtf8 } from 'lib0/string'
import { JetstreamError } from '../errors.js'
import { isId } from '../schema/ids.js'
import { isPlainObject } from '../schema/json.js'
import type { Operation, Placements } from './operations.js'

// Proposals, receipts and saved change sets are JSON objects in UTF-8, each with its version.

const VERSION = 1

export interface ProposalBody {
  readonly procedure: string | null
  readonly operations: Operation[]
}

export interface SavedChangeSet extends ProposalBody {
  readonly confirm: boolean
  /** The ids of the change sets that this one follows, and of those that it reverts with. */
  readonly waitsFor: readonly string[]
  readonly needs: readonly string[]
}

export function encodeVersioned(
  body: ProposalBody | SavedChangeSet | { placements: Placements },
): Uint8Array {
  return encodeUtf8(JSON.stringify({ version: VERSION, ...body }))
}

type Check = (value: unknown) => boolean

const isString: Check = (value) => typeof value === 'string'
const isCount: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0
const isPresent: Check = (value) => value !== undefined
const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value)
const arrayOf =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check)
const anchorOf =
  (length: number): Check =>
  (value) =>
    Array.isArray(value) &&
    value.length === length &&
    value.every((part, position) => isCount(part) || (position === 0 && isString(part)))
const isEntry: Check = (value) => Array.isArray(value) && value.length <= 1

const MEMBERS: Record<Operation['op'], Record<string, Check>> = {
  create: { cls: isString, shared: (value) => typeof value === 'boolean', values: isPlainObject },
  set: { value: isPresent },
  put: { key: isString, value: isEntry, expected: isEntry },
  add: { amount: Number.isFinite },
  link: { items: arrayOf(isId), index: isCount, left: optional(isId), right: optional(isId) },
  unlink: { items: arrayOf(isId) },
  insert: { source: isId, content: isPresent, after: optional(arrayOf(anchorOf(2))) },
  delete: { spans: arrayOf(anchorOf(3)) },
}

function isOperation(value: unknown): boolean {
  if (!isPlainObject(value) || !isId(value.id)) return false
  if (typeof value.op !== 'string' || !Object.hasOwn(MEMBERS, value.op)) return false
  const members = Object.entries(MEMBERS[value.op as Operation['op']])
  return (
    (value.op === 'create' || isString(value.field)) &&
    members.every(([name, check]) => check(value[name]))
  )
}

function decode<T>(bytes: Uint8Array, members: Record<string, Check>): T {
  let body: unknown
  try {
    body = JSON.parse(decodeUtf8(bytes))
  } catch (cause) {
    throw new JetstreamError('invalid-proposal', 'The change set is not JSON in UTF-8', { cause })
  }
  if (!isPlainObject(body) || body.version !== VERSION) {
    throw new JetstreamError('invalid-proposal', `The change set is not of version ${VERSION}`)
  }
  const faulty = Object.keys(members).find((name) => !members[name](body[name]))
  if (faulty === undefined) return body as T
  throw new JetstreamError('invalid-proposal', `The change set has malformed ${faulty}`)
}

const BODY: Record<keyof ProposalBody, Check> = {
  procedure: (value) => value === null || isString(value),
  operations: arrayOf(isOperation),
}

export function decodeProposal(bytes: Uint8Array): ProposalBody {
  return decode(bytes, BODY)
}

export function decodeSaved(bytes: Uint8Array): SavedChangeSet {
  return decode(bytes, { ...BODY, waitsFor: arrayOf(isString), needs: arrayOf(isString) })
}

export function decodeReceipt(bytes: Uint8Array): Placements {
  const placements: Check = (value) =>
    isPlainObject(value) && Object.values(value).every(anchorOf(2))
  return decode<{ placements: Placements }>(bytes, { placements }).placements
}
