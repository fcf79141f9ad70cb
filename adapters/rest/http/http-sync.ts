import { JetstreamError, messageOf } from '../../../src/errors.js'
import { decodeBody, type Body } from './body.js'
import { listFieldErrors, readFieldErrors } from './field-errors.js'
import {
  describeRequest,
  RestError,
  VERBS,
  type FieldErrors,
  type Sync,
  type SyncRequest,
} from './sync.js'

export interface HttpSyncOptions {
  /** Called for each request. */
  headers?: (request: SyncRequest) => Record<string, string> | Promise<Record<string, string>>
  /** Wrap the global `fetch` here to make a last edit to each request. */
  fetch?: typeof fetch
  /** Returns the messages of a reply that is an application error. By default, a 422 is one. */
  decodeError?: (status: number, body: unknown) => FieldErrors | undefined
}

function networkError(request: SyncRequest, cause: unknown): JetstreamError {
  const reason = (cause as { cause?: { code?: string; message?: string } } | null)?.cause
  if (reason?.code === 'ERR_INVALID_URL') {
    const message = `${describeRequest(request)}: the URL is not complete. Set a baseUrl`
    return new JetstreamError('no-url', message, { cause })
  }
  const problem = reason?.code ?? reason?.message ?? messageOf(cause)
  const message = `${describeRequest(request)} failed on the network: ${problem}`
  return new RestError('network-error', message, { cause })
}

function valueOf(
  request: SyncRequest,
  { ok, status, statusText }: Response,
  { value: body, fault }: Body,
  decodeError: HttpSyncOptions['decodeError'],
): unknown {
  const answer = `${describeRequest(request)} answered ${status} ${statusText}`.trim()
  let fields = decodeError?.(status, body)
  if (!decodeError && status === 422) fields = fault ? {} : readFieldErrors(body)
  if (fields) {
    const errors = listFieldErrors(fields)
    const message = errors.length > 0 ? `${answer}: ${errors.join('; ')}` : answer
    const details = { status, body, fields, errors: errors.length > 0 ? errors : undefined }
    throw new RestError('application-error', message, details)
  }
  if (!ok) throw new RestError('http-error', answer, { status, body })
  // Any words will do after a DELETE, but a page may be a proxy's, asking the user to sign in.
  if (!fault || (request.method === 'delete' && !/^\s*</.test(body as string))) return body
  throw new RestError('invalid-reply', `${answer}: expected JSON, got ${fault}`, { status, body })
}

/** JSON over HTTP. */
export function httpSync(options: HttpSyncOptions = {}): Sync {
  return async (request) => {
    const { url, signal } = request
    const body = request.body === undefined ? undefined : JSON.stringify(request.body)
    const headers = new Headers({ accept: 'application/json' })
    if (body !== undefined) headers.set('content-type', 'application/json')
    for (const [name, value] of Object.entries((await options.headers?.(request)) ?? {})) {
      headers.set(name, value)
    }

    const send = options.fetch ?? fetch
    let response: Response
    let bytes: Uint8Array
    try {
      response = await send(url, { method: VERBS[request.method], headers, body, signal })
      bytes = new Uint8Array(await response.arrayBuffer())
    } catch (error) {
      signal.throwIfAborted()
      throw networkError(request, error)
    }
    request.onHeaders?.(response.headers)
    return valueOf(request, response, decodeBody(bytes, response), options.decodeError)
  }
}
