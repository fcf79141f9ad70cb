import { check, scaled, seeded, times } from './support.js'

export const SHAPES = 10_000
export const MANY_SHAPES = 100_000
export const EDITS = 5000

export const shapesAt = (scale, count = SHAPES) => makeShapes(scaled(count, scale))

export function makeShapes(count) {
  const random = seeded(3)
  return times(count, () => ({
    x: random.int(0, 4000),
    y: random.int(0, 4000),
    width: random.int(10, 400),
    height: random.int(10, 400),
    color: `#${random.int(0, 0xffffff).toString(16).padStart(6, '0')}`,
    label: random.word(4, 12),
  }))
}

export function encodeShapes(contender, shapes) {
  const board = contender.board()
  board.add(shapes)
  return board.encode()
}

// Each function below returns a task, `(meter, name) => ...`, that times one thing and checks it.
// `watch` is `'each'` for an observer on every shape, or `'all'` for observers of the whole board.

export function creating(contender, shapes, watch) {
  return async (meter, name) => {
    const updates = []
    let calls = 0
    const board = await meter.time(name, async () => {
      const board = contender.board({ onUpdate: (update) => updates.push(update) })
      if (watch) board.observeAll(() => calls++)
      board.add(shapes)
      await board.deliver?.()
      return board
    })
    check('the shapes', board.read(), shapes)
    check('that an update was sent', updates.length > 0, true)
    if (watch) check('that the observers were called', calls > 0, true)
    return board
  }
}

export function open(contender, from, watch) {
  const board = contender.board({ from, observer: watch === 'all' ? () => {} : undefined })
  if (watch === 'each') board.observeEach(() => {})
  return board
}

export function loading(contender, shapes, watch) {
  const bytes = encodeShapes(contender, shapes)
  return async (meter, name) => {
    const { content } = await meter.time(name, async () => {
      const board = open(contender, bytes, watch)
      await board.deliver?.()
      return { board, content: board.read() }
    })
    check('the loaded shapes', content, shapes)
  }
}

export function editing(contender, shapes, count, watch) {
  const random = seeded(4)
  const from = encodeShapes(contender, shapes)
  const expected = structuredClone(shapes)
  const edits = times(count, (index) => {
    const edit = [random.int(0, shapes.length - 1), index % 2 ? 'x' : 'y', 5000 + index]
    expected[edit[0]][edit[1]] = edit[2]
    return edit
  })
  return async (meter, name) => {
    const updates = []
    const writer = contender.board({ from, onUpdate: (update) => updates.push(update) })
    const reader = contender.board({ from })
    // An editor has drawn the shapes before anyone edits them.
    writer.read()
    reader.read()
    let calls = 0
    if (watch === 'each') reader.observeEach(() => calls++)
    if (watch === 'all') {
      writer.observeAll(() => {})
      reader.observeAll(() => calls++)
    }
    await meter.time(name, async () => {
      for (const [index, key, value] of edits) {
        writer.assign(index, key, value)
        while (updates.length > 0) reader.apply(updates.shift())
        if (watch !== 'all') continue
        await writer.deliver?.()
        await reader.deliver?.()
      }
      return [writer, reader]
    })
    if (watch) check('an observer call for each edit', calls >= count, true)
    check("the reader's shapes", reader.read(), expected)
  }
}

/** Reads every field of an object that has them as properties. */
export function plainShape({ x, y, width, height, color, label }) {
  return { x, y, width, height, color, label }
}
