import { describeValue } from '../../src/errors.js'
import { isPlainObject, type Json } from '../../src/schema/json.js'
import type { Fragment } from '../../src/scope/fragments.js'
import { damaged } from '../../src/sync/wire.js'

export type Params = Readonly<Record<string, unknown>>

export interface WireError {
  readonly message: string
  readonly type?: string
  /** That of the `JetstreamError` behind it. */
  readonly code?: string
}

export interface SyncRequest {
  readonly type: 'ScopeSync'
  readonly index: number
  readonly scopeIndex: number
  /** Unchecked, since each one is answered on its own. */
  readonly fragments: readonly unknown[]
  readonly atomic: boolean
  readonly procedure: string | null
}

export interface FetchRequest {
  readonly type: 'ScopeFetch'
  readonly index: number
  readonly name: string
  readonly params: Params
}

export interface Ping {
  readonly type: 'Ping'
  readonly index: number
  readonly ack: number
  readonly resendMissing: boolean
}

export type Request =
  | { readonly type: 'SessionCreate'; index: number; version: string; params: Params }
  | FetchRequest
  | SyncRequest
  | Ping

export interface FragmentReply {
  error?: WireError
  modifications?: Record<string, Json>
}

/** A message that takes the session's next index, and is kept until it is acknowledged. */
export type Counted =
  | { type: 'ScopeFetchReply'; replyTo: number; scopeIndex: number; error?: WireError }
  | { type: 'ScopeState'; scopeIndex: number; rootUUID: string; fragments: Fragment[] }
  | { type: 'ScopeSync'; scopeIndex: number; fragments: Fragment[] }
  | { type: 'ScopeSyncReply'; replyTo: number; fragmentReplies: FragmentReply[] }

const isCount = (value: unknown): value is number =>
  Number.isSafeInteger(value) && (value as number) >= 0
const isString = (value: unknown): value is string => typeof value === 'string'
const isBoolean = (value: unknown): value is boolean => typeof value === 'boolean'
const isVersion = (value: unknown): value is string =>
  isString(value) && /^v?\d+\.\d+\.\d+([-+]|$)/.test(value)

function readRequest(message: unknown): Request {
  if (!isPlainObject(message)) throw damaged(`expected an object, got ${describeValue(message)}`)
  const take = <T>(key: string, fits: (value: unknown) => value is T, absent?: T): T => {
    const value = message[key] ?? absent
    if (fits(value)) return value
    throw damaged(`its ${key} is ${describeValue(value)}`)
  }
  const { type } = message
  const index = take('index', isCount)
  switch (type) {
    case 'SessionCreate':
      return {
        type,
        index,
        version: take('version', isVersion),
        params: take('params', isPlainObject, {}),
      }
    case 'ScopeFetch':
      return {
        type,
        index,
        name: take('name', isString),
        params: take('params', isPlainObject, {}),
      }
    case 'ScopeSync':
      return {
        type,
        index,
        scopeIndex: take('scopeIndex', (value): value is number => Number.isInteger(value)),
        fragments: take('fragments', Array.isArray),
        atomic: take('atomic', isBoolean, false),
        procedure: take('procedure', isString, '') || null,
      }
    case 'Ping':
      return {
        type,
        index,
        ack: take('ack', isCount),
        resendMissing: take('resendMissing', isBoolean, false),
      }
    default:
      throw damaged(`its type is ${describeValue(type)}`)
  }
}

/** The requests of a frame, in order of their indices. It throws `bad-message`. */
export function readFrame(text: string): Request[] {
  let frame: unknown
  try {
    frame = JSON.parse(text)
  } catch {
    throw damaged('it is not JSON')
  }
  const messages: unknown[] = Array.isArray(frame) ? frame : [frame]
  return messages.map(readRequest).sort((left, right) => left.index - right.index)
}
