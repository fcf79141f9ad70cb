import * as Y from 'yjs'
import { type JetstreamError, messageOf } from '../../errors.js'
import type { Clock } from '../../sync/clock.js'
import { damaged } from '../../sync/wire.js'
import type { Context } from '../context.js'
import { pastLimit } from '../limits.js'
import { refusal } from '../refusal.js'
import type { Schema } from '../rules.js'

// Measuring means encoding the whole document, so near the limit it is not done for every update.
const UNMEASURED_SHARE = 0.01

export function serverClientId(clock: Clock): number {
  return Math.floor(clock.random() * 2 ** 32)
}

export function isEmptyUpdate(update: Uint8Array): boolean {
  return update.length === 2 && update[0] === 0 && update[1] === 0
}

/** The door through which every client's update enters a room's document. */
export class Admission {
  readonly #doc: Y.Doc
  readonly #context: Context
  #measuredBytes = 0
  /** At least what the document has grown by since it was measured. */
  #growth = 0

  constructor(doc: Y.Doc, _schema: Schema | null, context: Context) {
    this.#doc = doc
    this.#context = context
  }

  noteGrowth(bytes: number): void {
    this.#growth += bytes
  }

  /**
   * Applies an update, whole or not at all. It throws a refusal that is final, and returns one that
   * may no longer hold once the room has caught up.
   */
  admit(update: Uint8Array): 'applied' | 'incomplete' | JetstreamError {
    if (isEmptyUpdate(update)) return 'applied'
    if (!this.isComplete(update)) return 'incomplete'
    // The first byte counts the clients that add something.
    const tooLarge = update[0] === 0 ? null : this.sizeProblem(update.length)
    if (tooLarge) return tooLarge
    this.#context.metrics.updates++
    this.#growth += update.length
    Y.applyUpdate(this.#doc, update)
    return 'applied'
  }

  /** Whether the document has all that an update builds on. */
  isComplete(update: Uint8Array): boolean {
    let decoded
    try {
      decoded = Y.decodeUpdate(update)
    } catch (error) {
      throw damaged(`an update cannot be read (${messageOf(error)})`)
    }
    const ends = new Map<number, number>()
    const endOf = (client: number): number =>
      ends.get(client) ?? Y.getState(this.#doc.store, client)
    for (const { id, length, constructor } of decoded.structs) {
      if (constructor === Y.Skip) continue
      if (id.clock > endOf(id.client)) return false
      ends.set(id.client, Math.max(endOf(id.client), id.clock + length))
    }
    const isKnown = (id: unknown): boolean => !(id instanceof Y.ID) || id.clock < endOf(id.client)
    return (
      decoded.structs.every(
        (item) =>
          !(item instanceof Y.Item) || [item.origin, item.rightOrigin, item.parent].every(isKnown),
      ) &&
      [...decoded.ds.clients].every(([client, spans]) =>
        spans.every(({ clock, len }) => clock + len <= endOf(client)),
      )
    )
  }

  /** Null if the document has room for this many more bytes. */
  sizeProblem(bytes: number): JetstreamError | null {
    const { limits } = this.#context
    const fits = (growth: number): boolean =>
      this.#measuredBytes + growth + bytes <= limits.documentBytes
    if (fits(this.#growth < limits.documentBytes * UNMEASURED_SHARE ? 0 : this.#growth)) return null
    if (this.#growth > 0) this.#measuredBytes = Y.encodeStateAsUpdate(this.#doc).length
    this.#growth = 0
    if (fits(0)) return null
    return refusal('limit-exceeded', pastLimit(limits, 'documentBytes', 'The document is full'))
  }
}
