import { describeValue } from '../errors.js'

// In a Unicode pattern, a surrogate matches only when it has no partner.
const UNSTORABLE = /[\0\ud800-\udfff]/u

/** Why a name cannot be a room's, or null if it can. */
export function scopeNameProblem(name: unknown): string | null {
  if (typeof name !== 'string') return `A scope name is a string, not ${describeValue(name)}`
  if (name === '' || name === '.' || name === '..') return `"${name}" cannot be a scope name`
  if (UNSTORABLE.test(name)) return 'A scope name cannot hold NUL or half of a surrogate pair'
  return null
}
