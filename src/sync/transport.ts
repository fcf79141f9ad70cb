/** One end of an ordered, reliable stream of binary frames, such as a WebSocket. */
export interface Connection {
  /** Does nothing once the connection is closing. The frame is never changed afterwards. */
  send(frame: Uint8Array): void
  /** Frames sent before still arrive, and then the other end is given this code and reason. */
  close(code: number, reason: string): void
  /** The bytes sent that have not left yet, if the carrier knows. */
  readonly bufferedBytes?: number
}

/** What a carrier tells one end of a connection. */
export interface Receiver {
  /** The receiver may keep the frame. */
  onFrame(frame: Uint8Array): void
  /** Called once and last, however the connection ended or failed to open. A lost one is 1006. */
  onClose(code: number, reason: string): void
}

/**
 * Carries a session's frames to a server, on one connection for each scope. It only moves bytes:
 * the session reconnects, resends and authenticates. The far end goes to `server.accept`.
 */
export interface Transport {
  /** Calls nothing before it returns. Frames are sent only after `onOpen`. */
  connect(scopeName: string, receiver: Receiver & { onOpen(): void }): Connection
}
