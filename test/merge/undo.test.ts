import { afterEach, describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { model, t, UndoManager } from 'y-jetstream'
import { Canvas, Folder, names, newCanvas, Shape } from '../support/models.js'
import { ID_ORDERS, merge, open, pair, reload, updatesOf } from '../support/peers.js'

afterEach(() => vi.useRealTimers())

const everyEdit = { captureTimeout: 0 }

function paragraph(content) {
  const element = new Y.XmlElement('p')
  element.insert(0, [new Y.XmlText(content)])
  return element
}

test('every kind of edit is undone and redone, step by step, any number of times', () => {
  const Root = Canvas.extend('Root', {
    title: t.text('Untitled'),
    page: t.richText(),
    limits: t.map(t.int(), { a: 1 }),
    folders: t.list(() => Folder).owned(),
  })
  const scope = open(Root)
  const { root } = scope
  const undo = new UndoManager(scope, everyEdit)
  const [one, two] = [new Shape({ x: 1 }), new Shape({ x: 2 })]
  const edits = [
    () => root.title.delete(0, 2),
    () => (root.name = 'a'),
    () => root.shapes.push(one, two),
    () => (one.x = 5),
    () => root.shapes.move(0, 1),
    () => (root.focus = two),
    () => two.detach(),
    () => root.notes.set('hello world'),
    () => root.notes.y.delete(0, 6),
    () => root.likes.increment(0.1),
    () => root.set({ likes: 7 }),
    () => root.tags.push('a', 'b', 'c'),
    () => root.tags.move(2, 0),
    () => root.limits.delete('a'),
    () => root.limits.set('b', 2),
    () => root.page.y.insert(0, [paragraph('text')]),
    () => root.page.y.get(0).get(0).format(0, 2, { bold: true }),
    () => root.folders.push(new Folder({ body: 'born with' }), new Folder()),
    () => root.folders[0].body.insert(0, 'was '),
    () => root.folders[1].children.push(root.folders[0]),
  ]
  const states = [scope.toFragments(), ...edits.map((edit) => (edit(), scope.toFragments()))]

  for (let round = 0; round < 2; round++) {
    for (const state of states.slice(0, -1).reverse()) {
      expect([undo.undo(), scope.toFragments(), reload(scope).toFragments()]).toEqual([
        true,
        state,
        state,
      ])
    }
    expect([undo.canUndo(), undo.undo()]).toEqual([false, false])
    for (const state of states.slice(1))
      expect([undo.redo(), scope.toFragments()]).toEqual([true, state])
    expect(undo.canRedo()).toBe(false)
  }
  expect(root.shapes[0]).toBe(one)
})

test('close edits are one step, and a change set or a gesture is a step of its own', () => {
  vi.useFakeTimers()
  const scope = newCanvas()
  const { notes, tags } = scope.root
  const undo = new UndoManager(scope)
  const type = (text) => notes.insert(notes.length, text)
  type('a')
  vi.advanceTimersByTime(499)
  type('b')
  vi.advanceTimersByTime(500)
  type('c')
  undo.stopCapturing()
  type('d')
  scope.createAtomicChangeSet(() => (type('e'), tags.push('e'), (scope.root.name = 'e')))
  const gesture = scope.beginGesture()
  for (const text of 'fg') gesture.update(() => type(text))
  gesture.commit()
  type('h')

  const updates = updatesOf(scope)
  const seen = []
  while (undo.undo()) seen.push(`${notes}`)
  expect(seen).toEqual(['abcdefg', 'abcde', 'abcd', 'abc', 'ab', ''])
  expect([updates.length, tags.length, scope.root.name]).toEqual([6, 0, null])
})

test('a new edit ends redo, and onChange tells of each', () => {
  const scope = newCanvas()
  const undo = new UndoManager(scope, everyEdit)
  const seen = []
  undo.onChange.listen(() => seen.push([undo.canUndo(), undo.canRedo()].join()))
  scope.root.notes.insert(0, 'a')
  undo.undo()
  scope.root.notes.y.insert(0, 'b')
  undo.close()
  scope.root.name = 'unrecorded'
  expect(seen).toEqual(['true,false', 'false,true', 'true,false', 'false,false'])
  expect([undo.undo(), `${scope.root.notes}`]).toEqual([false, 'b'])
})

describe.each(ID_ORDERS)('among peers with client ids $first and $second', (ids) => {
  test.each([1, 0])(
    'only the winner of a conflict can undo it, back to the earlier value (made as %i)',
    (born) => {
      const peers = pair(Canvas, ids, (root) => {
        root.focus = new Shape({ x: born })
        root.focus.x = 1
      })
      const undos = peers.map((scope) => new UndoManager(scope))
      peers.forEach(({ root }, index) => (root.focus.x = 2 + index))
      merge(...peers)
      const winner = peers[0].root.focus.x - 2
      expect([undos[1 - winner].undo(), undos[winner].undo()]).toEqual([false, true])
      merge(...peers)
      expect(peers.map(({ root }) => root.focus.x)).toEqual([1, 1])
    },
  )

  test("leaves a peer's text, items, entries, increments and equal values", () => {
    const [a, b] = pair(Canvas, ids)
    const undo = new UndoManager(a)
    a.root.set({
      name: 'mine',
      notes: 'mine',
      tags: ['mine'],
      settings: { both: 1, mine: 1 },
      shapes: [new Shape()],
    })
    a.root.likes.increment(1)
    merge(a, b)
    b.root.name = 'other'
    b.root.name = 'mine'
    b.root.notes.insert(2, 'THEIRS')
    b.root.tags.push('theirs')
    b.root.settings.set('both', 2)
    b.root.shapes.push(new Shape({ x: 9 }))
    b.root.likes.increment(10)
    merge(a, b)
    undo.undo()
    merge(a, b)
    expect(b.root.toJSON()).toMatchObject({
      name: 'mine',
      notes: 'THEIRS',
      tags: ['theirs'],
      likes: 10,
    })
    expect([[...b.root.settings], b.root.shapes.map(({ x }) => x)]).toEqual([[['both', 2]], [9]])
  })

  test("undoing a creation only unlinks, so redo brings a peer's edits back", () => {
    const [a, b] = pair(Folder, ids)
    const undo = new UndoManager(a)
    a.createAtomicChangeSet(() => {
      a.root.children.push(new Folder({ body: 'born' }))
      a.root.body.insert(0, 'x')
    })
    merge(a, b)
    const folder = b.root.children[0]
    folder.body.insert(4, ' and edited')
    a.root.body.insert(0, 'y')
    while (undo.undo());
    merge(a, b)
    expect([folder.scope, `${folder.body}`]).toEqual([null, 'born and edited'])
    undo.redo()
    merge(a, b)
    expect([b.root.children[0] === folder, `${folder.body}`]).toEqual([true, 'born and edited'])
  })

  test.each([
    ['removed', (root, card) => card.detach(), []],
    ['moved on', (root, card) => root.children[1].children.push(card), ['y']],
  ])('undoing a move does nothing to an item that a peer has %s', (_, act, holders) => {
    const [a, b] = pair(Folder, ids, (root) =>
      root.children.push(...['x', 'y', 'card'].map((name) => new Folder({ name }))),
    )
    const undo = new UndoManager(a)
    a.root.children[0].children.push(a.root.children[2])
    merge(a, b)
    act(b.root, b.root.children[0].children[0])
    merge(a, b)
    expect(undo.undo()).toBe(false)
    merge(a, b)
    expect(names(a.root.children)).toEqual(['x', 'y'])
    expect(names(a.root.children.filter(({ children }) => children.length > 0))).toEqual(holders)
  })

  test('a paragraph stays while a peer has text in it', () => {
    const [a, b] = pair(model('Page', { body: t.richText() }), ids)
    const undo = new UndoManager(a)
    const block = paragraph('mine')
    block.setAttribute('align', 'left')
    a.root.body.y.insert(0, [block])
    merge(a, b)
    b.root.body.y.get(0).get(0).insert(4, 'theirs')
    merge(a, b)
    undo.undo()
    merge(a, b)
    expect(b.root.body.y.toString()).toBe('<p align="left">theirs</p>')
  })

  test('a step that would now be invalid is passed over', () => {
    class Range extends model('Range', { low: t.int(5), high: t.int(9) }) {
      override validate(next) {
        return next.low > next.high ? ['low is above high'] : []
      }
    }
    const [a, b] = pair(Range, ids)
    const undo = new UndoManager(a)
    a.root.low = 1
    merge(a, b)
    b.root.high = 2
    merge(a, b)
    expect([undo.undo(), a.root.low]).toEqual([false, 1])
  })
})

test('a step is undone whole where a rule ties a value to a list of plain values', () => {
  class Cart extends model('Cart', { items: t.list(t.string()), count: t.int() }) {
    override validate(next) {
      return next.count === next.items.length ? [] : ['count is wrong']
    }
  }
  const scope = open(Cart)
  const undo = new UndoManager(scope)
  scope.root.set({ items: ['tea'], count: 1 })
  expect([undo.undo(), scope.root.toJSON()]).toEqual([true, { items: [], count: 0 }])
  expect([undo.redo(), scope.root.toJSON()]).toEqual([true, { items: ['tea'], count: 1 }])
})
