import { v4, v5 } from 'uuid'

// An id is a uuid's 16 bytes in base64url: the form in which documents hold it.

export const ID_LENGTH = 22

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_'
const ID_PATTERN = /^[\w-]{21}[AQgw]$/
const UUID_PATTERN = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i
const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'))
const SEXTETS = new Uint8Array(128)
for (let sextet = 0; sextet < 64; sextet++) SEXTETS[ALPHABET.charCodeAt(sextet)] = sextet

// Padded with zeros to a whole number of three-byte groups.
const scratch = new Uint8Array(18)
const characters = new Array<number>(ID_LENGTH).fill(0)

function idFromScratch(): string {
  scratch[16] = 0
  for (let position = 0; position < ID_LENGTH; position++) {
    const bit = position * 6
    const pair = (scratch[bit >> 3] << 8) | scratch[(bit >> 3) + 1]
    characters[position] = ALPHABET.charCodeAt((pair >> (10 - (bit & 7))) & 63)
  }
  return String.fromCharCode(...characters)
}

function byteOf(id: string, index: number): number {
  const position = Math.floor((index * 8) / 6)
  const pair = (SEXTETS[id.charCodeAt(position)] << 6) | SEXTETS[id.charCodeAt(position + 1)]
  return (pair >> (4 - ((index * 8) % 6))) & 255
}

export function isId(value: unknown): value is string {
  return typeof value === 'string' && ID_PATTERN.test(value)
}

export function uuidOf(id: string): string {
  const parts: string[] = []
  for (let index = 0; index < 16; index++) {
    if (index >= 4 && index <= 10 && index % 2 === 0) parts.push('-')
    parts.push(HEX[byteOf(id, index)])
  }
  return parts.join('')
}

/** Takes a uuid of any version, in either case. Gives undefined for anything else. */
export function idOf(uuid: unknown): string | undefined {
  if (typeof uuid !== 'string' || !UUID_PATTERN.test(uuid)) return undefined
  const hex = uuid.replaceAll('-', '')
  for (let index = 0; index < 16; index++) {
    scratch[index] = parseInt(hex.slice(index * 2, index * 2 + 2), 16)
  }
  return idFromScratch()
}

const ROOT_UUID = '00000000-0000-8000-8000-000000000000'

/** The same in every scope, so that peers that start apart share a root. */
export const ROOT_ID = idOf(ROOT_UUID)!

// One call for random bytes costs more than the rest of making an object, so they are pooled.
const pool = new Uint8Array(16 * 256)
const draw = { random: new Uint8Array(16) }
let poolUsed = pool.length

export function randomId(): string {
  if (poolUsed === pool.length) {
    crypto.getRandomValues(pool)
    poolUsed = 0
  }
  for (let index = 0; index < 16; index++) draw.random[index] = pool[poolUsed++]
  v4(draw, scratch)
  return idFromScratch()
}

/** The version 5 id that every peer works out for the same JSON values. */
export function deriveId(...parts: unknown[]): string {
  v5(JSON.stringify(parts), ROOT_UUID, scratch)
  return idFromScratch()
}

export function isDerivedId(id: string): boolean {
  return byteOf(id, 6) >> 4 === 5
}

/** A 48-bit hash of JSON values. */
export function hash48(...parts: unknown[]): number {
  v5(JSON.stringify(parts), ROOT_UUID, scratch)
  return scratch.subarray(0, 6).reduce((hash, byte) => hash * 256 + byte, 0)
}
