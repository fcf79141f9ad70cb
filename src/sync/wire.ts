import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { JetstreamError } from '../errors.js'

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

export function damaged(problem: string): JetstreamError {
  return new JetstreamError('bad-message', `Damaged message: ${problem}`)
}

/** Reads lib0's encodings from bytes that may be damaged: no length or count is taken on trust. */
export class Reader {
  readonly #decoder: decoding.Decoder

  constructor(bytes: Uint8Array) {
    this.#decoder = decoding.createDecoder(bytes)
  }

  uint(): number {
    let value = NaN
    try {
      value = decoding.readVarUint(this.#decoder)
    } catch {
      // Reported below.
    }
    if (!Number.isSafeInteger(value)) throw damaged('a number is cut short or too large')
    return value
  }

  bytes(): Uint8Array {
    return decoding.readUint8Array(this.#decoder, this.#length())
  }

  string(): string {
    const bytes = this.bytes()
    try {
      return utf8.decode(bytes)
    } catch {
      throw damaged('a string is not UTF-8')
    }
  }

  /** Fails on a count above `most`, before it spends memory on the items. */
  list<T>(readItem: () => T, most = Infinity): T[] {
    const count = this.#length()
    if (count > most) throw damaged(`a list has more than ${most} items`)
    const items: T[] = []
    while (items.length < count) items.push(readItem())
    return items
  }

  #length(): number {
    const length = this.uint()
    if (length > this.#decoder.arr.length - this.#decoder.pos) throw damaged('it is cut short')
    return length
  }
}

/** What `Reader` reads: a number as `uint`, and an array as its count and then its items. */
export type Field = number | string | Uint8Array | readonly Field[] | { readonly row: Field[] }

function writeField(encoder: encoding.Encoder, field: Field): void {
  if (typeof field === 'number') return encoding.writeVarUint(encoder, field)
  if (typeof field === 'string') return encoding.writeVarString(encoder, field)
  if (field instanceof Uint8Array) return encoding.writeVarUint8Array(encoder, field)
  if ('row' in field) return field.row.forEach((item) => writeField(encoder, item))
  encoding.writeVarUint(encoder, field.length)
  field.forEach((item) => writeField(encoder, item))
}

/** Fields that follow each other with no count, as one item of an array. */
export function row(...fields: Field[]): Field {
  return { row: fields }
}

export function encodeFields(...fields: Field[]): Uint8Array {
  return encoding.encode((encoder) => writeField(encoder, row(...fields)))
}

export const NO_BYTES = new Uint8Array()
