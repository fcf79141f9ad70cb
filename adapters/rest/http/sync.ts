import { JetstreamError, type ErrorDetails } from '../../../src/errors.js'

export interface SyncRequest {
  readonly method: 'create' | 'read' | 'update' | 'patch' | 'delete'
  readonly url: string
  /** What `serialize` returned. */
  readonly body?: unknown
  /** Aborts on cancellation and on a timeout. */
  readonly signal: AbortSignal
  /** Takes the reply's headers, for `Location` and for paging. Calling it is optional. */
  readonly onHeaders?: (headers: Headers) => void
  /** Says that the reply is an old one, which may fill in blanks but must replace nothing. */
  readonly onCached?: () => void
}

/** Carries one request. Resolves with the decoded reply, or with undefined if that is empty. */
export type Sync = (request: SyncRequest) => Promise<unknown>

/** Messages by field. Those about the whole record are under `base`. */
export type FieldErrors = Readonly<Record<string, readonly string[]>>

export interface RestErrorDetails extends ErrorDetails {
  readonly status?: number
  readonly fields?: FieldErrors
  readonly body?: unknown
}

const KINDS = {
  'network-error': 'network',
  timeout: 'network',
  'http-error': 'http',
  'application-error': 'application',
  'invalid-reply': 'reply',
} as const

/** A request that failed, or whose reply could not be read. */
export class RestError extends JetstreamError {
  override readonly name: string = 'RestError'
  declare readonly code: keyof typeof KINDS
  readonly kind: (typeof KINDS)[keyof typeof KINDS]
  readonly status: number | undefined
  readonly fields: FieldErrors
  /** The reply: decoded if it is JSON, and as text if not. */
  readonly body: unknown

  constructor(code: keyof typeof KINDS, message: string, details: RestErrorDetails = {}) {
    super(code, message, details)
    this.kind = KINDS[code]
    this.status = details.status
    this.fields = details.fields ?? {}
    this.body = details.body
  }
}

export const VERBS = {
  create: 'POST',
  read: 'GET',
  update: 'PUT',
  patch: 'PATCH',
  delete: 'DELETE',
} as const

/** Names a request in a message, without the parts of a URL that may hold a secret. */
export function describeRequest({ method, url }: Pick<SyncRequest, 'method' | 'url'>): string {
  return `${VERBS[method]} ${url.replace(/[?#].*/s, '').replace(/\/\/[^/]*@/, '//')}`
}
