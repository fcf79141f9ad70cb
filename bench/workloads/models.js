import * as Y from 'yjs'
import {
  creating,
  editing,
  EDITS,
  encodeShapes,
  loading,
  makeShapes,
  MANY_SHAPES,
  open,
  shapesAt,
} from './shapes.js'
import { check, scaled, seeded, times } from './support.js'

const MOVES = 1000

const create = {
  name: 'model/create',
  title: 'Create 10,000 shapes',
  needs: ['board'],
  targets: { time: { ratio: 0.7 }, size: { ratio: 0.65 } },
  prepare(contender, { scale }) {
    const shapes = shapesAt(scale)
    const task = creating(contender, shapes)
    return async (meter) => {
      const bytes = (await task(meter, 'time')).encode()
      meter.record('size', 'bytes', bytes.length)
      check('the encoded shapes', open(contender, bytes).read(), shapes)
    }
  },
}

function timed(name, title, ratio, makeTask) {
  return {
    name,
    title,
    needs: ['board'],
    targets: { time: { ratio } },
    prepare(contender, { scale }) {
      const task = makeTask(contender, shapesAt(scale), scale)
      return (meter) => task(meter, 'time')
    },
  }
}

/** Another process encodes the document, so that this one has no freed memory to reuse. */
function heap(name, title, watch) {
  return {
    name,
    title,
    needs: ['board'],
    once: true,
    targets: { heap: { ratio: 0.4 } },
    fixture: (contender, { scale }) => encodeShapes(contender, shapesAt(scale)),
    prepare:
      (contender, { scale }, bytes) =>
      async (meter) => {
        open(contender, encodeShapes(contender, makeShapes(10)), watch).read()
        const board = await meter.heap('heap', () => {
          const board = open(contender, new Uint8Array(bytes), watch)
          board.read()
          return board
        })
        check('the loaded shapes', board.read(), shapesAt(scale))
      },
  }
}

function openAndReadOne(contender, shapes) {
  const from = encodeShapes(contender, shapes)
  const index = shapes.length >> 1
  const task = async (meter) => {
    const { shape } = await meter.time('time', () => {
      const board = contender.board({ from })
      return { board, shape: board.readOne(index) }
    })
    check('the shape', shape, shapes[index])
  }
  return { task, bytes: from }
}

const openLarge = {
  name: 'model/open',
  title: 'Open 100,000 shapes and read one',
  needs: ['board'],
  seconds: 35,
  targets: { time: { ratio: 0.15 } },
  prepare: (contender, { scale }) => openAndReadOne(contender, shapesAt(scale, MANY_SHAPES)).task,
}

const openOverhead = {
  name: 'model/open-overhead',
  title: 'Open 50,000 and read one, against Y.applyUpdate of the same bytes',
  needs: ['board'],
  only: ['y-jetstream'],
  targets: { overhead: { most: 2 } },
  prepare(contender, { scale }) {
    const { task, bytes } = openAndReadOne(contender, shapesAt(scale, MANY_SHAPES / 2))
    return async (meter) => {
      await task(meter)
      meter.held.pop()
      await meter.time('applyUpdate', () => Y.applyUpdate(new Y.Doc(), bytes))
      meter.ratio('overhead', 'time', 'applyUpdate')
    }
  },
}

const move = {
  name: 'model/move',
  title: '1,000 moves in a list of 100,000',
  needs: ['movable'],
  targets: { time: { ratio: 2 } },
  prepare(contender, { scale }) {
    const random = seeded(5)
    const length = scaled(MANY_SHAPES, scale)
    const moves = times(scaled(MOVES, scale), () => times(2, () => random.int(0, length - 1)))
    const labels = times(length, (index) => `item ${index}`)
    const expected = [...labels]
    for (const [from, to] of moves) expected.splice(to, 0, ...expected.splice(from, 1))
    return async (meter) => {
      const list = contender.movable(labels, { onUpdate() {} })
      await meter.time('time', () => {
        for (const [from, to] of moves) list.move(from, to)
        return list
      })
      check('the order', list.read(), expected)
    }
  },
}

export const workloads = [
  create,
  timed('model/load', 'Load them and read every field', 0.35, (contender, shapes) =>
    loading(contender, shapes),
  ),
  timed('model/load-observed', 'Load, read and observe each', 0.35, (contender, shapes) =>
    loading(contender, shapes, 'each'),
  ),
  timed('model/edit', "5,000 edits, each to a peer's observer", 1.1, (contender, shapes, scale) =>
    editing(contender, shapes, scaled(EDITS, scale), 'each'),
  ),
  heap('model/heap', 'Memory after loading and reading'),
  heap('model/heap-observed', 'Memory with an observer on each', 'each'),
  openLarge,
  openOverhead,
  move,
]
