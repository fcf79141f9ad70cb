import type { LogEntry, RoomHead, Snapshot, StoredRoom } from '../../src/server/store.js'
import type { ContentRow, HeadRow, ReadRow } from './statements.js'

export function fromHex(text: string): Uint8Array {
  return Buffer.from(text, 'hex')
}

/** One head for each of `count` rooms, and null for those that have no row. */
export function headsFrom(rows: readonly HeadRow[], count: number): (RoomHead | null)[] {
  const heads = new Array<RoomHead | null>(count).fill(null)
  for (const [place, epoch, position, version] of rows) {
    heads[Number(place) - 1] = { epoch, position: Number(position), version: Number(version) }
  }
  return heads
}

function joinSlices(rows: ContentRow[]): Uint8Array {
  if (rows.length === 1) return fromHex(rows[0][3])
  rows.sort((a, b) => Number(a[2]) - Number(b[2]))
  return Buffer.concat(rows.map((row) => fromHex(row[3])))
}

export function roomFrom(rows: readonly ReadRow[]): StoredRoom | null {
  const head = rows.find((row) => row[0] === 'head')
  if (!head) return null

  // A snapshot's position is before every entry's.
  const slicesByPosition = new Map<number, ContentRow[]>()
  for (const row of rows) {
    if (row[0] === 'head') continue
    const position = Number(row[1])
    slicesByPosition.set(position, [...(slicesByPosition.get(position) ?? []), row])
  }

  let snapshot: Snapshot | null = null
  const entries: LogEntry[] = []
  for (const [position, slices] of [...slicesByPosition].sort(([a], [b]) => a - b)) {
    const [kind, , , , id, outcome] = slices[0]
    const update = joinSlices(slices)
    if (kind === 'snapshot') snapshot = { position, update }
    else if (id === null || outcome === null) entries.push({ update })
    else entries.push({ update, proposal: { id, outcome: fromHex(outcome) } })
  }

  const [, position, version, retired, epoch] = head
  return {
    epoch,
    position: Number(position),
    version: Number(version),
    retired: fromHex(retired),
    snapshot,
    entries,
  }
}
