import { JetstreamError, messageOf } from '../../src/errors.js'
import { LogCleared } from './log.js'

const PROBLEMS = {
  'storage-full': 'cannot be written: the browser has no room left. It is tried again',
  'storage-failed': 'cannot be written. It is tried again',
  'storage-unavailable': 'cannot be opened, so edits are not kept in this browser',
  'storage-cleared': 'was deleted, so edits are no longer kept in this browser',
  'storage-damaged': 'is damaged. It is left as it is, and edits are not added to it',
  'storage-closed': 'is closed',
  'newer-format': 'was written by a newer version of y-jetstream, and is left as it is',
  'document-replaced': 'is of a document that has since been replaced. It is left as it is',
}

export type FaultCode = keyof typeof PROBLEMS

export function fault(code: FaultCode, scopeName: string, cause?: unknown): JetstreamError {
  const message = `The local copy of scope ${JSON.stringify(scopeName)} ${PROBLEMS[code]}`
  if (cause === undefined) return new JetstreamError(code, message)
  const reason = messageOf(cause)
  return new JetstreamError(code, reason ? `${message} (${reason})` : message, { cause })
}

export function codeOf(cause: unknown, otherwise: FaultCode): FaultCode {
  if (cause instanceof LogCleared) return 'storage-cleared'
  const name = cause instanceof Error ? cause.name : ''
  if (name === 'VersionError') return 'newer-format'
  return name === 'QuotaExceededError' && otherwise === 'storage-failed'
    ? 'storage-full'
    : otherwise
}
