import { isDeepStrictEqual, inspect } from 'node:util'
import * as prng from 'lib0/prng'

/** Unlike `assert`, this does not try to print the difference of two large values. */
export function check(what, actual, expected) {
  if (isDeepStrictEqual(actual, expected)) return
  const show = (value) => inspect(value, { maxArrayLength: 3, maxStringLength: 60, depth: 1 })
  throw new Error(`Wrong result for ${what}: expected ${show(expected)}, got ${show(actual)}`)
}

export function seeded(seed) {
  const generator = prng.create(seed)
  return {
    /** From `least` to `most`, both included. */
    int: (least, most) => prng.int32(generator, least, most),
    word: (shortest, longest = shortest) => prng.word(generator, shortest, longest),
  }
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))

export const scaled = (count, scale) => Math.max(4, Math.round(count * scale))

export const totalBytes = (updates) => updates.reduce((sum, update) => sum + update.length, 0)

/** Records what it costs to store and open a document, and checks that it comes back whole. */
export async function measureStorage(meter, contender, kind, doc, expected) {
  const bytes = await meter.time('encode', () => doc.encode())
  meter.record('size', 'bytes', bytes.length)
  const load = () =>
    meter.time('load', () => {
      const copy = contender[kind]({ from: bytes })
      return { copy, content: copy.read() }
    })
  // WebAssembly memory never shrinks, so a process that has done other work says nothing of it.
  const { content } = await (contender.wasm ? load() : meter.heap('heap', load))
  check('the loaded document', content, expected)
}
