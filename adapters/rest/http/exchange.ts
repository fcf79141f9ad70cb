import { describeValue, JetstreamError, messageOf } from '../../../src/errors.js'
import { describeRequest, RestError, type Sync, type SyncRequest } from './sync.js'

export interface RequestOptions<Target = unknown> {
  /** Cancels the request, which then rejects with the signal's reason and calls no handler. */
  signal?: AbortSignal
  /** In milliseconds, from when the request is sent. */
  timeout?: number
  /** Fires no event and does not call `onError`. A failure still rejects. */
  silent?: boolean
  onSuccess?: (target: Target, body: unknown) => void
  /** Takes a failure, instead of the `error` event. */
  onError?: (errors: string[], error: Error) => void
}

export const DEFAULT_TIMEOUT = 300_000
const LONGEST_TIMER = 2 ** 31 - 1

export interface Reply {
  readonly body: unknown
  readonly headers: Headers
  readonly isCached: boolean
}

/** Like `promise`, but rejects as soon as the signal aborts. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error)
    if (signal.aborted) abort()
    signal.addEventListener('abort', abort)
    promise.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject)
  })
}

/** Sends one request. It ends on time even if `sync` ignores its signal. */
export async function exchange(
  sync: Sync,
  request: Pick<SyncRequest, 'method' | 'url' | 'body'>,
  timeout: number,
  signal: AbortSignal | undefined,
): Promise<Reply> {
  if (typeof timeout !== 'number' || !(timeout > 0)) {
    const message = `A timeout is a positive number of milliseconds, got ${describeValue(timeout)}`
    throw new JetstreamError('invalid-argument', message)
  }
  signal?.throwIfAborted()
  const controller = new AbortController()
  const cancel = (): void => controller.abort(signal?.reason)
  const expire = (): void => {
    const message = `${describeRequest(request)} had no reply within ${timeout} ms`
    controller.abort(new RestError('timeout', message))
  }
  const timer = setTimeout(expire, Math.min(timeout, LONGEST_TIMER))
  signal?.addEventListener('abort', cancel)
  try {
    let headers: Headers | undefined
    const onHeaders = (given: Headers): void => void (headers = given)
    let isCached = false
    const onCached = (): void => void (isCached = true)
    const sent = sync({ ...request, signal: controller.signal, onHeaders, onCached })
    const body = await unlessAborted(Promise.resolve(sent), controller.signal)
    return { body: body ?? undefined, headers: headers ?? new Headers(), isCached }
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', cancel)
  }
}

/** Fires an `error` event, and returns whether anyone listens to it. */
export type ErrorEvent = (errors: string[], error: Error) => boolean

/**
 * Tells a call's handlers how its work ended. The promise rejects on any failure, but one that
 * was cancelled, or that a handler or listener took, is no unhandled rejection.
 */
export function conclude<Target, Result>(
  work: Promise<unknown>,
  outcomeOf: () => readonly [target: Target, result: Result],
  { signal, silent, onSuccess, onError }: RequestOptions<Target>,
  fireError: ErrorEvent,
): Promise<Result> {
  const isTaken = (thrown: unknown): boolean => {
    if (signal?.aborted && thrown === signal.reason) return true
    if (silent) return false
    const error = thrown instanceof Error ? thrown : new Error(messageOf(thrown), { cause: thrown })
    const errors = error instanceof JetstreamError ? [...error.errors] : [error.message]
    if (!onError) return fireError(errors, error)
    onError(errors, error)
    return true
  }
  const outcome = work.then(
    (body) => {
      const [target, result] = outcomeOf()
      onSuccess?.(target, body)
      return result
    },
    (thrown: unknown) => {
      if (isTaken(thrown)) outcome.catch(() => {})
      throw thrown
    },
  )
  return outcome
}
