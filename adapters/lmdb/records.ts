import { createHash } from 'node:crypto'
import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import type { RoomHead } from '../../src/server/store.js'

/** The version of the layout that docs/protocol.md describes. */
export const LAYOUT_VERSION = 1
export const LAYOUT_KEY = Buffer.from('layout')

export interface RoomRecord extends RoomHead {
  readonly name: string
  /** 0 if there is no snapshot. */
  readonly snapshotPosition: number
}

/** A hash has one length and any name fits, where LMDB limits a key to 1,978 bytes. */
export function roomKey(name: string): Buffer {
  return createHash('sha256').update(name).digest()
}

export function entryKey(room: Buffer, position: number): Buffer {
  const key = Buffer.alloc(room.length + 8)
  room.copy(key)
  key.writeBigUInt64BE(BigInt(position), room.length)
  return key
}

export function ledgerKey(room: Buffer, proposalId: string): Buffer {
  return Buffer.concat([room, Buffer.from(proposalId)])
}

/** Every key of a room's entries or proposals. Neither has 0xff after the room's key. */
export function keysOf(room: Buffer): { start: Buffer; end: Buffer } {
  return { start: room, end: Buffer.concat([room, Buffer.of(0xff)]) }
}

export function encodeRoom(room: RoomRecord): Uint8Array {
  return encoding.encode((encoder) => {
    encoding.writeVarUint8Array(encoder, Buffer.from(room.name))
    encoding.writeVarString(encoder, room.epoch)
    encoding.writeVarUint(encoder, room.position)
    encoding.writeVarUint(encoder, room.version)
    encoding.writeVarUint(encoder, room.snapshotPosition)
  })
}

export function decodeRoom(bytes: Uint8Array): RoomRecord {
  const decoder = decoding.createDecoder(bytes)
  return {
    name: Buffer.from(decoding.readVarUint8Array(decoder)).toString(),
    epoch: decoding.readVarString(decoder),
    position: decoding.readVarUint(decoder),
    version: decoding.readVarUint(decoder),
    snapshotPosition: decoding.readVarUint(decoder),
  }
}

export function encodeEntry(update: Uint8Array, proposalId: string | undefined): Uint8Array {
  return encoding.encode((encoder) => {
    encoding.writeVarString(encoder, proposalId ?? '')
    encoding.writeUint8Array(encoder, update)
  })
}

export function decodeEntry(bytes: Uint8Array): { update: Uint8Array; proposalId: string } {
  const decoder = decoding.createDecoder(bytes)
  const proposalId = decoding.readVarString(decoder)
  return { proposalId, update: decoding.readTailAsUint8Array(decoder) }
}
