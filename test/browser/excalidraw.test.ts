import { expect, test } from 'vitest'
import { readExcalidraw } from '../../examples/whiteboard/excalidraw.js'
import { route } from '../../examples/whiteboard/geometry.js'

const box = { id: 'box', type: 'rectangle', x: 10, y: 10, width: 40, height: 20 }
const arrow = {
  ...{ id: 'arrow', type: 'arrow', x: 55, y: 20, width: 30, height: 0 },
  points: [
    [0, 0],
    [30, 0],
  ],
  startBinding: { elementId: 'box' },
  endBinding: { elementId: 'nowhere' },
}
const read = (file) => readExcalidraw(JSON.stringify(file), [0, 0])

test('an imported arrow follows its shape, and a dangling end stays where it was drawn', () => {
  const elements = [
    { ...box, backgroundColor: '#f00', fillStyle: 'solid' },
    arrow,
    { ...box, isDeleted: true },
  ]
  const { items, skipped } = read({ type: 'excalidraw', elements })
  expect([items.length, skipped, items[0].fill]).toEqual([2, 0, '#ff0000'])
  items[0].y += 100
  expect(route(items[1])).toEqual([
    [45, 110],
    [75, 10],
  ])
})

test.each([
  {
    library: [
      [box, arrow],
      [box, arrow],
    ],
  },
  { libraryItems: [{ elements: [box, arrow] }, { elements: [box, arrow] }] },
])('the figures of a library are set apart, and bind within themselves: %#', (figures) => {
  const [first, firstArrow, second, secondArrow] = read({ type: 'excalidrawlib', ...figures }).items
  expect([firstArrow.from, secondArrow.from]).toEqual([first, second])
  expect([second.x, second.y]).not.toEqual([first.x, first.y])
})

test.each([
  [null, /not an Excalidraw file: its type/],
  [{ name: 'package' }, /not an Excalidraw file: its type/],
  [{ type: 'excalidraw' }, /damaged Excalidraw file: it has no list/],
  [{ type: 'excalidrawlib', libraryItems: [null] }, /damaged Excalidraw file: it has no list/],
  [{ type: 'excalidraw', elements: [null] }, /damaged Excalidraw file/],
  [{ type: 'excalidraw', elements: [{ type: 'ellipse' }] }, /an element has no place/],
  [{ type: 'excalidraw', elements: [{ ...box, text: 5 }] }, /Shape.text: expected a string/],
])('%j is refused with the reason', (file, reason) => {
  expect(() => read(file)).toThrow(reason)
})
