/** Where a room's log stands. */
export interface RoomHead {
  readonly epoch: string
  /** The last entry's position. Positions count from 1 in each epoch, with no gaps. */
  readonly position: number
  /** How many appends in this epoch named an `expectedVersion`. Other appends leave it alone. */
  readonly version: number
}

export interface LogEntry {
  /** Opaque, and possibly empty. */
  readonly update: Uint8Array
  /** Goes into the ledger in the same transaction. The id is at most 64 ASCII characters. */
  readonly proposal?: { readonly id: string; readonly outcome: Uint8Array }
}

export interface Snapshot {
  /** It stands for every entry up to and including this position. */
  readonly position: number
  readonly update: Uint8Array
}

/** A room as it was at one moment. */
export interface StoredRoom extends RoomHead {
  /** What `replace` was given for this epoch. Empty in a room that an append created. */
  readonly retired: Uint8Array
  /** Null if there is none, or if the reader already has all that it stands for. */
  readonly snapshot: Snapshot | null
  /** The entries after the snapshot or the reader's position, in order, up to `position`. */
  readonly entries: readonly LogEntry[]
}

export type LogCursor = Pick<RoomHead, 'epoch' | 'position'>

export interface Append {
  /** Must be the room's. A room that does not exist is created with it, at version 0. */
  readonly epoch: string
  /** If given, it must be the room's version, which then rises by one. */
  readonly expectedVersion?: number
  /** At least one. */
  readonly entries: readonly LogEntry[]
}

export interface Replacement {
  /** Where the room must still stand, or null if it must not exist. */
  readonly expected: LogCursor | null
  readonly epoch: string
  /** Opaque: the Yjs client ids of all earlier epochs. */
  readonly retired: Uint8Array
  /** Becomes the snapshot at position 1, with version 0. */
  readonly update: Uint8Array
}

/**
 * Keeps each room as a log of byte strings, a snapshot and a ledger of proposals.
 *
 * Each call is atomic, also against other processes, and a read sees every write that resolved
 * before it began. A write resolves only once it is flushed to disk. One that rejects may have
 * happened or not, but never in part; the server retries it. Writes to different rooms arrive
 * concurrently, so a store is free to commit them in groups.
 *
 * A room's name is any non-empty, well-formed string without NUL, compared exactly.
 */
export interface Store {
  /** Null if there is no such room. A cursor from another epoch is ignored. */
  read(name: string, after?: LogCursor): Promise<StoredRoom | null>
  /** One answer for each name. Servers poll this for the rooms that they hold. */
  heads(names: readonly string[]): Promise<(RoomHead | null)[]>
  /** The new head; or null, with nothing written, if the epoch or the version is not the room's. */
  append(name: string, append: Append): Promise<RoomHead | null>
  /** One answer from the ledger for each proposal id. The ledger outlives snapshots. */
  outcomes(name: string, ids: readonly string[]): Promise<(Uint8Array | null)[]>
  /** The ids in a room's ledger, in any order. Only a copy to another store asks for them. */
  proposals(name: string): Promise<string[]>
  /**
   * Drops the entries that the snapshot stands for. Does nothing if the epoch is not the room's,
   * or the position is beyond the head or not beyond the present snapshot's.
   */
  saveSnapshot(name: string, epoch: string, snapshot: Snapshot): Promise<void>
  /** Starts a new epoch, dropping the log and the ledger. False if `expected` does not hold. */
  replace(name: string, replacement: Replacement): Promise<boolean>
  /** The names of all rooms, in any order. */
  list(): Promise<string[]>
  /** Waits for the writes in progress. Later calls reject, but closing again does nothing. */
  close(): Promise<void>
}
