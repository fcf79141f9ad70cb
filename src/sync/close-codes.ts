import { JetstreamError } from '../errors.js'

/**
 * Why a server ends a connection: the error's code, and its WebSocket close code. Clients, a stock
 * y-websocket provider among them, give up on 4400 to 4499 and come back after any other.
 */
export const CLOSE_CODES = {
  'bad-message': 4400,
  'access-denied': 4403,
  'invalid-scope-name': 4404,
  'unsupported-protocol': 4406,
  'document-replaced': 4409,
  'limit-exceeded': 4413,
  'guarded-data': 4423,
  'token-expired': 4501,
  unavailable: 4503,
  resync: 4505,
  overloaded: 4529,
} as const

export type CloseCause = keyof typeof CLOSE_CODES

export const NORMAL_CLOSE = 1000
export const CONNECTION_LOST = 1006
const MESSAGE_TOO_BIG = 1009

/** In bytes. A WebSocket's close frame has room for no more. */
export const LONGEST_REASON = 123

export function isFinalClose(code: number): boolean {
  return code === MESSAGE_TOO_BIG || (code >= 4400 && code < 4500)
}

/** Null for the closes that are part of normal life, which the status alone reports. */
export function errorOfClose(name: string, code: number, reason: string): JetstreamError | null {
  if (!isFinalClose(code) && code !== CLOSE_CODES.overloaded) return null
  const [cause, detail] =
    code === MESSAGE_TOO_BIG
      ? ['limit-exceeded', 'A message is larger than limits.messageBytes']
      : [Object.entries(CLOSE_CODES).find((entry) => entry[1] === code)?.[0], reason]
  const message = `The server refused scope ${JSON.stringify(name)}: ${detail || `code ${code}`}`
  return new JetstreamError(cause ?? 'refused', message)
}
