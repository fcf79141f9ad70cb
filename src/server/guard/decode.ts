import * as decoding from 'lib0/decoding'
import * as Y from 'yjs'
import { JetstreamError, messageOf } from '../../errors.js'
import { damaged } from '../../sync/wire.js'
import { refusal } from '../refusal.js'

// Yjs applies a damaged update in part before it throws, so each is first decoded whole.

export type Struct = Y.Item | Y.GC
export type DeleteSet = ReturnType<typeof Y.createDeleteSet>

export interface DecodedUpdate {
  /** Each client's structs, in the order of their clocks. There may be gaps between them. */
  readonly structs: Map<number, Struct[]>
  /** Sorted, and with no overlaps. */
  readonly deletes: DeleteSet
  /** Whether the bytes say exactly this, and nothing that was left out or put in order. */
  readonly isExact: boolean
}

// The tags of lib0's encoding of values.
const OBJECT = 118
const ARRAY = 117

export function tooDeep(nesting: number): JetstreamError {
  return refusal('limit-exceeded', `An update is nested too deeply (limits.nesting is ${nesting})`)
}

/** Like lib0's `readAny`, which would recurse until the stack ends. */
function readValue(decoder: decoding.Decoder, depth: number, nesting: number): unknown {
  const tag = decoding.peekUint8(decoder)
  if (tag !== OBJECT && tag !== ARRAY) return decoding.readAny(decoder)
  if (depth >= nesting) throw tooDeep(nesting)
  decoding.skip8(decoder)
  const count = decoding.readVarUint(decoder)
  const value = (tag === ARRAY ? [] : {}) as Record<string | number, unknown>
  for (let index = 0; index < count; index++) {
    const key = tag === ARRAY ? index : decoding.readVarString(decoder)
    value[key] = readValue(decoder, depth + 1, nesting)
  }
  // A `__proto__` key can make it so, and Yjs would then fail to encode the document.
  if (value instanceof Uint8Array) throw damaged('an object poses as a byte array')
  return value
}

function checkDepth(value: unknown, depth: number, nesting: number): void {
  if (typeof value !== 'object' || value === null) return
  if (depth >= nesting) throw tooDeep(nesting)
  for (const member of Object.values(value)) checkDepth(member, depth + 1, nesting)
}

function checkStruct(struct: Struct, nesting: number): void {
  const { client, clock } = struct.id
  if (!Number.isSafeInteger(client) || !isSpan(clock, struct.length)) {
    throw damaged('an update has an empty item, or one with an impossible id')
  }
  if (!(struct instanceof Y.Item)) return
  const { content } = struct
  if (content instanceof Y.ContentFormat) checkDepth(content.value, 0, nesting)
  else if (content instanceof Y.ContentEmbed) checkDepth(content.embed, 0, nesting)
  else if (content instanceof Y.ContentJSON) checkDepth(content.arr, -1, nesting)
  else if (content instanceof Y.ContentDoc && typeof content.doc.guid !== 'string') {
    throw damaged('a subdocument has no guid')
  }
}

function isSpan(clock: number, length: number): boolean {
  return length > 0 && Number.isSafeInteger(clock + length)
}

/** Checks each deletion, and says whether they are in order. */
function checkDeletes(deletes: DeleteSet): boolean {
  let isOrdered = true
  for (const spans of deletes.clients.values()) {
    let end = 0
    for (const { clock, len } of spans) {
      if (!isSpan(clock, len)) throw damaged('an update has an empty or impossible deletion')
      isOrdered &&= clock >= end
      end = clock + len
    }
  }
  return isOrdered
}

/** Decodes updates that may be damaged or hostile. */
export class UpdateDecoder {
  readonly #nesting: number
  readonly #Decoder: typeof Y.UpdateDecoderV1
  /** The clients that the update at hand has a section for. */
  readonly #sections = new Set<number>()

  constructor(nesting: number) {
    const sections = this.#sections
    this.#nesting = nesting
    this.#Decoder = class extends Y.UpdateDecoderV1 {
      override readAny(): unknown {
        return readValue(this.restDecoder, 0, nesting)
      }

      override readClient(): number {
        const client = super.readClient()
        // Yjs decodes both sections, but applies only the last.
        if (sections.has(client)) throw damaged('an update lists a client twice')
        sections.add(client)
        return client
      }
    }
  }

  /** Throws `bad-message`, or `limit-exceeded` for a value that is nested too deeply. */
  decode(update: Uint8Array): DecodedUpdate {
    try {
      return this.#decode(update)
    } catch (error) {
      if (error instanceof JetstreamError) throw error
      throw damaged(`an update cannot be read (${messageOf(error)})`)
    } finally {
      this.#sections.clear()
    }
  }

  #decode(update: Uint8Array): DecodedUpdate {
    const decoded = Y.decodeUpdateV2(update, this.#Decoder)
    const structs = new Map<number, Struct[]>()
    let hasSkips = false
    let run: Struct[] = []
    for (const struct of decoded.structs) {
      if (struct.constructor === Y.Skip) {
        hasSkips = true
        continue
      }
      checkStruct(struct, this.#nesting)
      if (run[0]?.id.client !== struct.id.client) structs.set(struct.id.client, (run = []))
      run.push(struct)
    }
    const isOrdered = checkDeletes(decoded.ds)
    return {
      structs,
      deletes: isOrdered ? decoded.ds : Y.mergeDeleteSets([decoded.ds]),
      isExact: isOrdered && !hasSkips && structs.size === this.#sections.size,
    }
  }
}
