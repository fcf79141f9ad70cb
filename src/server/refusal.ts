import { JetstreamError } from '../errors.js'
import { CLOSE_CODES, type CloseCause } from '../sync/close-codes.js'

/** An error that ends a connection. Its message is sent to the client, so it holds no secret. */
export function refusal(cause: CloseCause, message: string): JetstreamError {
  return new JetstreamError(cause, message)
}

export function isRefusal(error: unknown): error is JetstreamError & { code: CloseCause } {
  return error instanceof JetstreamError && Object.hasOwn(CLOSE_CODES, error.code)
}

/** The client reconnects, and its next handshake shows whether its copy still fits. */
export function storeChanged(): JetstreamError {
  return refusal('resync', 'The stored document has changed')
}
