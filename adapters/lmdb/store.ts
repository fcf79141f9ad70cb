import { mkdirSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import { type Database, open, type RootDatabase } from 'lmdb'
import { JetstreamError, messageOf } from '../../src/errors.js'
import type {
  Append,
  LogCursor,
  LogEntry,
  Replacement,
  RoomHead,
  Snapshot,
  Store,
  StoredRoom,
} from '../../src/server/store.js'
import { NO_BYTES } from '../../src/sync/wire.js'
import {
  decodeEntry,
  decodeRoom,
  encodeEntry,
  encodeRoom,
  entryKey,
  keysOf,
  LAYOUT_KEY,
  LAYOUT_VERSION,
  ledgerKey,
  roomKey,
  type RoomRecord,
} from './records.js'

type Table = Database<Uint8Array, Buffer>

function openFolder(path: string): RootDatabase {
  try {
    mkdirSync(path, { recursive: true })
    return open({
      path,
      noSubdir: false,
      // So that a write's promise means that it is flushed.
      overlappingSync: false,
      // Its batches have a promise that nobody can handle, so a full disk would end the process.
      eventTurnBatching: false,
    })
  } catch (cause) {
    const message = `Cannot open a store in ${JSON.stringify(path)}: ${messageOf(cause)}`
    throw new JetstreamError('store-failed', message, { cause })
  }
}

function headOf({ epoch, position, version }: RoomHead): RoomHead {
  return { epoch, position, version }
}

export class LmdbStore implements Store {
  readonly #root: RootDatabase
  readonly #rooms: Table
  readonly #log: Table
  readonly #snapshots: Table
  readonly #retired: Table
  readonly #ledger: Table
  readonly #writes = new Set<Promise<unknown>>()
  #closing: Promise<void> | undefined

  constructor(path: string) {
    this.#root = openFolder(path)
    const table = (name: string): Table =>
      this.#root.openDB({ name, encoding: 'binary', keyEncoding: 'binary' })

    const meta = table('meta')
    const layout = meta.get(LAYOUT_KEY)?.[0]
    if (layout === undefined) {
      meta.putSync(LAYOUT_KEY, Uint8Array.of(LAYOUT_VERSION))
    } else if (layout > LAYOUT_VERSION) {
      void this.#root.close()
      throw new JetstreamError(
        'newer-format',
        `The store in ${JSON.stringify(path)} has layout ${layout}, and this version of y-jetstream reads up to ${LAYOUT_VERSION}`,
      )
    }
    this.#rooms = table('rooms')
    this.#log = table('log')
    this.#snapshots = table('snapshots')
    this.#retired = table('retired')
    this.#ledger = table('ledger')
  }

  read(name: string, after?: LogCursor): Promise<StoredRoom | null> {
    return this.#read(() => {
      const key = roomKey(name)
      const room = this.#room(key)
      if (!room) return null
      const known = after?.epoch === room.epoch ? after.position : 0
      const update = known < room.snapshotPosition ? this.#snapshots.get(key) : undefined
      return {
        ...headOf(room),
        retired: this.#retired.get(key) ?? NO_BYTES,
        snapshot: update ? { position: room.snapshotPosition, update } : null,
        entries: this.#entriesAfter(key, known),
      }
    })
  }

  heads(names: readonly string[]): Promise<(RoomHead | null)[]> {
    return this.#read(() =>
      names.map((name) => this.#room(roomKey(name))).map((room) => room && headOf(room)),
    )
  }

  outcomes(name: string, ids: readonly string[]): Promise<(Uint8Array | null)[]> {
    const key = roomKey(name)
    return this.#read(() => ids.map((id) => this.#ledger.get(ledgerKey(key, id)) ?? null))
  }

  proposals(name: string): Promise<string[]> {
    const key = roomKey(name)
    return this.#read(() =>
      Array.from(this.#ledger.getKeys(keysOf(key)), (id) => id.toString('utf8', key.length)),
    )
  }

  list(): Promise<string[]> {
    return this.#read(() => Array.from(this.#rooms.getRange(), (row) => decodeRoom(row.value).name))
  }

  append(name: string, { epoch, expectedVersion, entries }: Append): Promise<RoomHead | null> {
    const key = roomKey(name)
    return this.#write(() => {
      const room = this.#room(key) ?? { name, epoch, position: 0, version: 0, snapshotPosition: 0 }
      if (room.epoch !== epoch || (expectedVersion ?? room.version) !== room.version) return null
      let position = room.position
      for (const { update, proposal } of entries) {
        this.#log.putSync(entryKey(key, ++position), encodeEntry(update, proposal?.id))
        if (proposal) this.#ledger.putSync(ledgerKey(key, proposal.id), proposal.outcome)
      }
      const version = expectedVersion === undefined ? room.version : room.version + 1
      this.#rooms.putSync(key, encodeRoom({ ...room, position, version }))
      return { epoch, position, version }
    })
  }

  saveSnapshot(name: string, epoch: string, { position, update }: Snapshot): Promise<void> {
    const key = roomKey(name)
    return this.#write(() => {
      const room = this.#room(key)
      if (room?.epoch !== epoch) return
      if (position <= room.snapshotPosition || position > room.position) return
      for (let covered = room.snapshotPosition + 1; covered <= position; covered++) {
        this.#log.removeSync(entryKey(key, covered))
      }
      this.#snapshots.putSync(key, update)
      this.#rooms.putSync(key, encodeRoom({ ...room, snapshotPosition: position }))
    })
  }

  replace(name: string, { expected, epoch, retired, update }: Replacement): Promise<boolean> {
    const key = roomKey(name)
    return this.#write(() => {
      const room = this.#room(key)
      if (room?.epoch !== expected?.epoch || room?.position !== expected?.position) return false
      for (const table of [this.#log, this.#ledger]) {
        for (const old of [...table.getKeys(keysOf(key))]) table.removeSync(old)
      }
      this.#snapshots.putSync(key, update)
      this.#retired.putSync(key, retired)
      const replaced = { name, epoch, position: 1, version: 0, snapshotPosition: 1 }
      this.#rooms.putSync(key, encodeRoom(replaced))
      return true
    })
  }

  close(): Promise<void> {
    return (this.#closing ??= Promise.allSettled(this.#writes).then(() => this.#root.close()))
  }

  #room(key: Buffer): RoomRecord | null {
    const bytes = this.#rooms.get(key)
    return bytes ? decodeRoom(bytes) : null
  }

  #entriesAfter(key: Buffer, position: number): LogEntry[] {
    const rows = this.#log.getRange({ ...keysOf(key), start: entryKey(key, position + 1) })
    return Array.from(rows, (row) => {
      const { update, proposalId: id } = decodeEntry(row.value)
      const outcome = id ? this.#ledger.get(ledgerKey(key, id)) : undefined
      return outcome ? { update, proposal: { id, outcome } } : { update }
    })
  }

  // Reads that do not yield share one transaction. Renewing it shows other processes' writes.
  #read<T>(reading: () => T): Promise<T> {
    return new Promise((resolve) => {
      this.#checkOpen()
      this.#root.resetReadTxn()
      resolve(reading())
    })
  }

  // LMDB commits all waiting writes together. A child transaction undoes one that throws.
  async #write<T>(writing: () => T): Promise<T> {
    this.#checkOpen()
    const write = this.#root.childTransaction(writing)
    this.#writes.add(write)
    try {
      return await write
    } catch (error) {
      // The reason for a failed commit is a second promise, which must not go unhandled.
      const { commitError } = error as { commitError?: Promise<never> }
      const reason = commitError?.catch((failure: unknown) => failure)
      const cause = (await Promise.race([reason, setImmediate()])) ?? error
      throw new JetstreamError('store-failed', `Cannot write: ${messageOf(cause)}`, { cause })
    } finally {
      this.#writes.delete(write)
    }
  }

  #checkOpen(): void {
    if (this.#closing) throw new JetstreamError('store-closed', 'The store is closed')
  }
}
