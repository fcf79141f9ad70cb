import { JetstreamError } from '../errors.js'
import type { LogEntry, RoomHead, Snapshot, Store } from '../server/store.js'

interface MemoryRoom {
  epoch: string
  version: number
  retired: Uint8Array
  snapshot: Snapshot | null
  entries: LogEntry[]
  ledger: Map<string, Uint8Array>
}

/** A store that lasts as long as the process. */
export interface MemoryStore extends Store {
  /** Another handle on the same data, as a restarted or a second server would open. */
  reopen(): MemoryStore
}

function emptyRoom(epoch: string): MemoryRoom {
  const retired = new Uint8Array()
  return { epoch, version: 0, retired, snapshot: null, entries: [], ledger: new Map() }
}

function headOf({ epoch, version, snapshot, entries }: MemoryRoom): RoomHead {
  return { epoch, position: (snapshot?.position ?? 0) + entries.length, version }
}

function openHandle(rooms: Map<string, MemoryRoom>): MemoryStore {
  let isClosed = false
  const call = <T>(operation: () => T): Promise<T> =>
    new Promise((resolve) => {
      if (isClosed) throw new JetstreamError('store-closed', 'The store is closed')
      resolve(operation())
    })

  return {
    read: (name, after) =>
      call(() => {
        const room = rooms.get(name)
        if (!room) return null
        const known = after?.epoch === room.epoch ? after.position : 0
        const covered = room.snapshot?.position ?? 0
        return {
          ...headOf(room),
          retired: room.retired,
          snapshot: known < covered ? room.snapshot : null,
          entries: room.entries.slice(Math.max(0, known - covered)),
        }
      }),

    heads: (names) =>
      call(() => names.map((name) => rooms.get(name)).map((room) => (room ? headOf(room) : null))),

    append: (name, { epoch, expectedVersion, entries }) =>
      call(() => {
        const room = rooms.get(name) ?? emptyRoom(epoch)
        if (room.epoch !== epoch || (expectedVersion ?? room.version) !== room.version) return null
        const copies = entries.map((entry) => ({ ...entry, update: new Uint8Array(entry.update) }))
        rooms.set(name, room)
        for (const entry of copies) {
          room.entries.push(entry)
          if (entry.proposal) room.ledger.set(entry.proposal.id, entry.proposal.outcome)
        }
        if (expectedVersion !== undefined) room.version++
        return headOf(room)
      }),

    outcomes: (name, ids) => call(() => ids.map((id) => rooms.get(name)?.ledger.get(id) ?? null)),

    proposals: (name) => call(() => [...(rooms.get(name)?.ledger.keys() ?? [])]),

    saveSnapshot: (name, epoch, snapshot) =>
      call(() => {
        const room = rooms.get(name)
        if (room?.epoch !== epoch) return
        const dropped = snapshot.position - (room.snapshot?.position ?? 0)
        if (dropped <= 0 || dropped > room.entries.length) return
        room.entries.splice(0, dropped)
        room.snapshot = snapshot
      }),

    replace: (name, { expected, epoch, retired, update }) =>
      call(() => {
        const room = rooms.get(name)
        const head = room && headOf(room)
        if (head?.epoch !== expected?.epoch || head?.position !== expected?.position) return false
        rooms.set(name, { ...emptyRoom(epoch), retired, snapshot: { position: 1, update } })
        return true
      }),

    list: () => call(() => [...rooms.keys()]),

    close() {
      isClosed = true
      return Promise.resolve()
    },

    reopen: () => openHandle(rooms),
  }
}

export function memoryStore(): MemoryStore {
  return openHandle(new Map())
}
