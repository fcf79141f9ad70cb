import { describeValue, JetstreamError } from '../errors.js'
import { MOST_PROPOSALS } from '../sync/messages.js'

/** Past a limit, the one connection is refused. The document and the others are untouched. */
export interface Limits {
  /** One message. A client's offline edits arrive as one. */
  readonly messageBytes: number
  /** A document, encoded. A full one still takes deletions. */
  readonly documentBytes: number
  /** Levels of nesting in an update's values and shared types. */
  readonly nesting: number
  /** A scope's name, in UTF-8. */
  readonly scopeNameBytes: number
  /** The presence states of one connection. */
  readonly presenceBytes: number
  readonly messagesPerSecond: number
  /** Unanswered proposals on one connection. A session holds further ones back. */
  readonly pendingProposals: number
  /** What a slow reader has not yet taken, besides the largest message sent to it. */
  readonly bufferedBytes: number
}

const MIB = 2 ** 20

/** What one client may have waiting in the server, besides a message of the largest size. */
export const SPARE_BYTES = 32 * MIB

const DEFAULT_LIMITS: Limits = {
  messageBytes: 128 * MIB,
  documentBytes: 256 * MIB,
  nesting: 256,
  scopeNameBytes: 1024,
  presenceBytes: 256 * 1024,
  messagesPerSecond: 100_000,
  pendingProposals: 1000,
  bufferedBytes: 32 * MIB,
}

// `ws` keeps its limit in a signed 32-bit integer.
const CEILINGS: Partial<Limits> = { messageBytes: 2 ** 31 - 1, pendingProposals: MOST_PROPOSALS }

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const limits: Record<keyof Limits, number> = { ...DEFAULT_LIMITS }
  for (const [name, value] of Object.entries(given) as [keyof Limits, number | undefined][]) {
    if (!Object.hasOwn(limits, name)) {
      const message = `There is no limit ${describeValue(name)}. The limits are ${Object.keys(limits).join(', ')}`
      throw new JetstreamError('invalid-argument', message)
    }
    if (value === undefined) continue
    if (typeof value !== 'number' || !(value >= 1)) {
      const message = `Expected limits.${name} to be at least 1, got ${describeValue(value)}`
      throw new JetstreamError('invalid-argument', message)
    }
    limits[name] = Math.min(Math.floor(value), CEILINGS[name] ?? Infinity)
  }
  return limits
}

/** Names the limit, so that the reader knows which option to raise. */
export function pastLimit(limits: Limits, name: keyof Limits, what: string): string {
  return `${what} (limits.${name} is ${limits[name]})`
}

export function isNestedDeeperThan(value: unknown, levels: number): boolean {
  const isContainer = (member: unknown): member is object => typeof member === 'object' && !!member
  let level = [value].filter(isContainer)
  for (let depth = 0; level.length > 0; depth++) {
    if (depth === levels) return true
    level = level.flatMap((container) => Object.values(container).filter(isContainer))
  }
  return false
}
