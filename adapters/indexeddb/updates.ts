import * as Y from 'yjs'
import { decodeReceipt, decodeSaved } from '../../src/scope/proposal-format.js'
import type { Entry } from './log.js'

export const NO_BYTES = new Uint8Array()

/** Throws if an entry is damaged, before any of it is used: Yjs would apply a part. */
export function verify({ update, unconfirmed, ended }: Entry): void {
  if (!(update instanceof Uint8Array)) throw new TypeError('An entry has no update')
  if (update.length > 0) Y.decodeUpdate(update)
  for (const { bytes } of unconfirmed) decodeSaved(bytes)
  for (const { outcome } of ended) if (outcome?.accepted) decodeReceipt(outcome.receipt)
}

export function applyEntries(doc: Y.Doc, entries: readonly Entry[], origin: unknown): void {
  const updates = entries.map(({ update }) => update).filter(({ length }) => length > 0)
  if (updates.length === 0) return
  Y.transact(doc, () => updates.forEach((update) => Y.applyUpdate(doc, update)), origin, false)
}

/** What a document has that the entries lack, deletions included. */
export function missingFrom(entries: readonly Entry[], doc: Y.Doc): Uint8Array[] {
  if (doc.store.clients.size === 0) return []
  const stored = new Y.Doc()
  applyEntries(stored, entries, null)
  const missing: Uint8Array[] = []
  stored.on('update', (update: Uint8Array) => missing.push(update))
  Y.applyUpdate(stored, Y.encodeStateAsUpdate(doc, Y.encodeStateVector(stored)))
  return missing
}

const MOST_ENTRIES = 500
const LEAST_BYTES = 256 * 1024

/** Says when a log should become one snapshot: when it is long, or has doubled in size. */
export class Growth {
  #entries = 0
  #bytes = 0
  #snapshotBytes = 0

  get isDue(): boolean {
    return this.#entries > MOST_ENTRIES || this.#bytes > Math.max(this.#snapshotBytes, LEAST_BYTES)
  }

  add({ isSnapshot, update, unconfirmed }: Entry): void {
    const bytes = unconfirmed.reduce((sum, set) => sum + set.bytes.length, update.length)
    if (isSnapshot) {
      this.#entries = this.#bytes = 0
      this.#snapshotBytes = bytes
    } else {
      this.#entries++
      this.#bytes += bytes
    }
  }
}
