// B3 of github.com/dmonad/crdt-benchmarks, by Kevin Jahns.
import { isDeepStrictEqual } from 'node:util'
import { check, measureStorage, scaled, times, totalBytes } from './support.js'

const WRITERS = 1540

const oneWins = {
  write: (doc, value) => doc.set('v', value),
  verify: ({ v }, values) =>
    check(
      'that a written value won',
      values.some((value) => isDeepStrictEqual(value, v)),
      true,
    ),
}

const allKept = (itemsOf) => ({
  write: (doc, inserted) => doc.edit([[0, 0, inserted]]),
  verify: (content, values) =>
    check("every writer's insert", itemsOf(content).toSorted(), values.flat().toSorted()),
})

function manyWriters(name, title, kind, valueOf, { write, verify }) {
  return {
    name,
    title,
    needs: [kind],
    targets: { time: { ratio: 1.15 } },
    prepare(contender, { scale }) {
      const values = times(scaled(WRITERS, scale), valueOf)
      const sent = values.map((value) => {
        const updates = []
        write(contender[kind]({ onUpdate: (update) => updates.push(update) }), value)
        return updates
      })
      const updates = sent.flat()
      const witness = contender[kind]()
      witness.applyAll(sent.toReversed().flat())
      const expected = witness.read()
      verify(expected, values)
      return async (meter) => {
        const reader = contender[kind]()
        const content = await meter.time('time', () => {
          reader.applyAll(updates)
          return reader.read()
        })
        check('the same updates in the opposite order', content, expected)
        meter.record('updates', 'bytes', totalBytes(updates))
        await measureStorage(meter, contender, kind, reader, expected)
      }
    },
  }
}

const person = (index) => ({ name: `person ${index}`, address: 'here' })
const longString = (index) => String(index).repeat(WRITERS)
const numbersKept = allKept((numbers) => numbers)
const wordsKept = allKept((text) => text.split(/(?<= )/))

export const workloads = [
  manyWriters('B3.1', '1,540 writers set a key to a number', 'map', (index) => index, oneWins),
  manyWriters('B3.2', '1,540 writers set a key to an object', 'map', person, oneWins),
  manyWriters('B3.3', '1,540 writers set a key to a long string', 'map', longString, oneWins),
  manyWriters('B3.4', '1,540 writers insert into a list', 'numbers', (i) => [i], numbersKept),
  manyWriters('B3.5', '1,540 writers insert into a text', 'text', (i) => `${i} `, wordsKept),
]
