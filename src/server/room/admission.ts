import * as Y from 'yjs'
import type { JetstreamError } from '../../errors.js'
import type { Context } from '../context.js'
import { FIRST_SERVER_CLIENT, Guard, SERVER_CLIENTS } from '../guard/guard.js'
import { pastLimit } from '../limits.js'
import { refusal } from '../refusal.js'
import type { Schema } from '../rules.js'

// Measuring means encoding the whole document, so near the limit it is not done for every update.
const UNMEASURED_SHARE = 0.01

export function isEmptyUpdate(update: Uint8Array): boolean {
  return update.length === 2 && update[0] === 0 && update[1] === 0
}

/** The door through which every client's update enters a room's document. */
export class Admission {
  /** The Yjs client id under which this server writes to the room, and no client may. */
  readonly serverClient: number
  readonly #doc: Y.Doc
  readonly #guard: Guard
  readonly #context: Context
  #measuredBytes = 0
  /** At least what the document has grown by since it was measured. */
  #growth = 0

  constructor(doc: Y.Doc, schema: Schema | null, context: Context) {
    const serverClient = FIRST_SERVER_CLIENT + Math.floor(context.clock.random() * SERVER_CLIENTS)
    this.serverClient = serverClient
    this.#doc = doc
    this.#guard = new Guard(doc, { schema, nesting: context.limits.nesting, serverClient })
    this.#context = context
  }

  noteGrowth(bytes: number): void {
    this.#growth += bytes
  }

  /**
   * Applies an update, whole or not at all. It throws a refusal that is final, and returns one that
   * may no longer hold once the room has caught up.
   */
  admit(offered: Uint8Array): 'applied' | 'incomplete' | JetstreamError {
    if (isEmptyUpdate(offered)) return 'applied'
    const update = this.#guard.inspect(offered)
    if (!(update instanceof Uint8Array)) return update
    // The first byte counts the clients that add something.
    const tooLarge = update[0] === 0 ? null : this.sizeProblem(update.length)
    if (tooLarge) return tooLarge
    this.#context.metrics.updates++
    this.#growth += update.length
    Y.applyUpdate(this.#doc, update)
    return 'applied'
  }

  /** What to apply of an update that another server let in. Null if it builds on what is missing. */
  newPartOf(update: Uint8Array): Uint8Array | null {
    return this.#guard.newPartOf(update)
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
