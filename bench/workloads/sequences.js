// B1 and B2 of github.com/dmonad/crdt-benchmarks, by Kevin Jahns.
import { check, measureStorage, scaled, seeded, times, totalBytes } from './support.js'

const N = 6000
const SHARED = 100

/** Makes patches, `[position, deleteCount, inserted]`, each from the length that the last left. */
function patchesFrom(length, count, next) {
  return times(count, (index) => {
    const patch = next(length, index)
    length += patch[2].length - patch[1]
    return patch
  })
}

function replay(items, patches) {
  const result = [...items]
  for (const [position, count, inserted] of patches) result.splice(position, count, ...inserted)
  return result
}

const each = (next) => (random, count, length) =>
  patchesFrom(length, count, (size) => next(random, size))

const appended = each((random, length) => [length, 0, random.word(1)])
const prepended = each((random) => [0, 0, random.word(1)])
const scattered = each((random, length) => [random.int(0, length), 0, random.word(1)])
const words = each((random, length) => [random.int(0, length), 0, random.word(2, 10)])
const oneString = (random, count) => [[0, 0, random.word(count)]]
const andDeleted = (random, count) => [...oneString(random, count), [0, count, '']]
const churn = each((random, length) => {
  const position = random.int(0, length)
  if (position === length || random.int(0, 1)) return [position, 0, random.word(2, 10)]
  return [position, random.int(1, Math.min(9, length - position)), '']
})

const asNumbers = (makePatches) => (random, count, length) =>
  makePatches(random, count, length).map(([position, deleteCount, inserted]) => [
    position,
    deleteCount,
    times(inserted.length, () => random.int(0, 2 ** 31 - 2)),
  ])

function oneWriter(name, title, kind, makePatches) {
  return {
    name,
    title,
    needs: [kind],
    targets: { time: { ratio: 1.15 } },
    prepare(contender, { scale }) {
      const patches = makePatches(seeded(1), scaled(N, scale), 0)
      const expected = kind === 'text' ? replay([], patches).join('') : replay([], patches)
      return async (meter) => {
        const updates = []
        const reader = contender[kind]()
        const writer = contender[kind]({ onUpdate: (update) => updates.push(update) })
        const content = await meter.time('time', () => {
          let sent = 0
          for (const patch of patches) {
            writer.edit([patch])
            while (sent < updates.length) reader.apply(updates[sent++])
          }
          return reader.read()
        })
        check("the reader's copy", content, expected)
        check('an update for each edit', updates.length >= patches.length, true)
        meter.record('updates', 'bytes', totalBytes(updates))
        await measureStorage(meter, contender, kind, writer, expected)
      }
    },
  }
}

/**
 * One writer types lower case and the other upper case, among shared digits. The merge must hold
 * each one's letters in order, and the digits that neither deleted.
 */
function checkMerge(merged, shared, patchLists) {
  const positions = times(shared.length, (index) => index)
  const [first, second] = patchLists.map((patches) => replay(positions, patches))
  const letters = (items) => items.filter((item) => typeof item === 'string').join('')
  const kept = positions.filter((index) => first.includes(index) && second.includes(index))
  check("the first writer's text", merged.replace(/[^a-z]/g, ''), letters(first))
  check("the second writer's text", merged.replace(/[^A-Z]/g, ''), letters(second))
  check('the shared text', merged.replace(/[a-z]/gi, ''), kept.map((at) => shared[at]).join(''))
}

function twoWriters(name, title, makePatches) {
  return {
    name,
    title,
    needs: ['text'],
    targets: { time: { ratio: 1.15 } },
    prepare(contender, { scale }) {
      const random = seeded(2)
      const shared = times(SHARED, () => random.int(0, 9)).join('')
      const make = () => makePatches(random, scaled(N, scale), SHARED)
      const patchLists = [make(), make().map(([at, cut, text]) => [at, cut, text.toUpperCase()])]
      const origin = contender.text()
      origin.edit([[0, 0, shared]])
      const from = origin.encode()
      return async (meter) => {
        const sent = [[], []]
        const writers = sent.map((list) => contender.text({ from, onUpdate: (u) => list.push(u) }))
        const [first, second] = await meter.time('time', () => {
          writers.forEach((writer, side) => writer.edit(patchLists[side]))
          writers.forEach((writer, side) => writer.applyAll(sent[1 - side]))
          return writers.map((writer) => writer.read())
        })
        check("the second writer's copy", second, first)
        checkMerge(first, shared, patchLists)
        meter.record('updates', 'bytes', totalBytes(sent.flat()))
        await measureStorage(meter, contender, 'text', writers[0], first)
      }
    },
  }
}

export const workloads = [
  oneWriter('B1.1', 'Append 6,000 characters', 'text', appended),
  oneWriter('B1.2', 'Insert one string of 6,000', 'text', oneString),
  oneWriter('B1.3', 'Prepend 6,000 characters', 'text', prepended),
  oneWriter('B1.4', 'Insert 6,000 characters at random', 'text', scattered),
  oneWriter('B1.5', 'Insert 6,000 words at random', 'text', words),
  oneWriter('B1.6', 'Insert a string of 6,000, then delete it', 'text', andDeleted),
  oneWriter('B1.7', 'Insert or delete 6,000 words at random', 'text', churn),
  oneWriter('B1.8', 'Append 6,000 numbers', 'numbers', asNumbers(appended)),
  oneWriter('B1.9', 'Insert 6,000 numbers in one call', 'numbers', asNumbers(oneString)),
  oneWriter('B1.10', 'Prepend 6,000 numbers', 'numbers', asNumbers(prepended)),
  oneWriter('B1.11', 'Insert 6,000 numbers at random', 'numbers', asNumbers(scattered)),
  twoWriters('B2.1', 'Two writers insert a string of 6,000', oneString),
  twoWriters('B2.2', 'Two writers insert 6,000 characters', scattered),
  twoWriters('B2.3', 'Two writers insert 6,000 words', words),
  twoWriters('B2.4', 'Two writers insert or delete 6,000 words', churn),
]
