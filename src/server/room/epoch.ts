import * as Y from 'yjs'
import { FIRST_SEED_CLIENT, writeEpoch } from '../../document/format.js'
import type { Clock } from '../../sync/clock.js'
import { encodeFields, Reader } from '../../sync/wire.js'

// An epoch is 52 random bits. Its mark, the one item that puts it in a document, is written under a
// client id made of those bits. So every server writes the same mark, and any state vector shows it.
const FIRST_MARK_CLIENT = 2 ** 52
const DIGITS = 13
const MINTED = /^[0-9a-f]{13}$/

const format = (bits: number): string => bits.toString(16).padStart(DIGITS, '0')

export function mintEpoch(clock: Clock): string {
  return format(Math.floor(clock.random() * FIRST_MARK_CLIENT))
}

export function isMinted(epoch: string): boolean {
  return MINTED.test(epoch)
}

export function markOf(epoch: string): Uint8Array {
  const doc = new Y.Doc()
  if (isMinted(epoch)) doc.clientID = FIRST_MARK_CLIENT + parseInt(epoch, 16)
  writeEpoch(doc, epoch)
  return Y.encodeStateAsUpdate(doc)
}

export function epochAmong(clients: Iterable<number>): string | null {
  for (const id of clients) if (id >= FIRST_MARK_CLIENT) return format(id - FIRST_MARK_CLIENT)
  return null
}

/** Seeds are left out, since a peer on any epoch may write the same one. */
export function encodeRetired(clients: Iterable<number>): Uint8Array {
  return encodeFields([...clients].filter((id) => id < FIRST_SEED_CLIENT))
}

export function decodeRetired(bytes: Uint8Array): Set<number> {
  const reader = new Reader(bytes)
  return new Set(bytes.length === 0 ? [] : reader.list(() => reader.uint()))
}
