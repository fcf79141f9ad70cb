import { expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { arrayInsert, arrayRemove, constraint, hasNewValue, UndoManager } from 'y-jetstream'
import { Canvas, newCanvas, Shape } from '../support/models.js'
import { batchesOf, connect, reload, send, thrownBy, turn, updatesOf } from '../support/peers.js'

function editEverything({ root }) {
  root.name = 'changed'
  root.notes.insert(0, 'new ')
  root.likes.increment(2)
  root.tags.push('tag')
  root.settings.set('zoom', 2)
  root.shapes.push(new Shape())
  root.shapes[0].x = 5
  root.shapes.splice(0, 1)
}

test('is one transaction, one update and one batch of fragments, delivered at once', async () => {
  const scope = newCanvas()
  const batches = batchesOf(scope)
  scope.root.shapes.push(new Shape())
  const updates = updatesOf(scope)
  const transactions = vi.fn()
  scope.doc.on('afterTransaction', transactions)
  const changeSet = scope.createAtomicChangeSet(() => editEverything(scope))

  expect([transactions.mock.calls.length, updates.length, batches.length]).toEqual([1, 1, 2])
  expect(batches[1].fragments.map(({ type }) => type)).toEqual(['add', 'change'])
  expect(reload(scope).toFragments()).toEqual(scope.toFragments())
  const completion = vi.fn()
  changeSet.observeCompletion(completion)
  expect([changeSet.state, completion.mock.calls]).toEqual(['completed', [[undefined]]])
  await expect(changeSet.settled).resolves.toBe('completed')
})

test('reads inside see the writes, and the document does not', () => {
  const scope = newCanvas()
  const [old, fresh] = [new Shape(), new Shape()]
  scope.root.set({ shapes: [old], notes: 'text' })
  const { root } = scope
  scope.createAtomicChangeSet(() => {
    editEverything(scope)
    root.focus = fresh
    expect([root.name, `${root.notes}`, root.notes.length, root.likes.value]).toEqual([
      'changed',
      'new text',
      8,
      2,
    ])
    expect([fresh.scope, scope.getObjectById(fresh.uuid)]).toEqual([scope, fresh])
    expect([old.scope, scope.getObjectById(old.uuid)]).toEqual([null, null])
    expect(reload(scope).root.name).toBeNull()
  })
})

test.each([
  ['a throw', () => JSON.parse('{'), SyntaxError],
  ['a failed validation', (shape) => (shape.width = -1), 'width is negative'],
])('%s leaves no trace', async (_, fail, error) => {
  const scope = newCanvas()
  const shape = new Shape({ x: 1 })
  scope.root.set({ shapes: [shape], notes: 'text' })
  const before = scope.toFragments()
  const [updates, batches, undo] = [updatesOf(scope), batchesOf(scope), new UndoManager(scope)]
  const observer = vi.fn()
  for (const target of [scope.root, shape]) {
    target.observeChangeImmediately(observer)
    target.observeTreeChange(observer)
    target.observeDetach(observer)
    target.observeRemovedFromParent(observer)
  }
  const change = () => {
    editEverything(scope)
    shape.selected = true
    expect(shape.scope).toBeNull()
    fail(shape)
  }
  expect(() => scope.createAtomicChangeSet(change)).toThrow(error)
  scope.flush()
  await turn()

  expect(scope.toFragments()).toEqual(before)
  expect(scope.root.shapes[0]).toBe(shape)
  expect([shape.scope, shape.selected]).toEqual([scope, false])
  expect([updates, batches, observer.mock.calls, undo.canUndo()]).toEqual([[], [], [], false])
})

test('is validated as a whole, so it may pass through an invalid state', () => {
  const scope = newCanvas()
  scope.root.focus = new Shape()
  scope.createAtomicChangeSet(() => {
    scope.root.focus.width = -1
    scope.root.focus.width += 2
  })
  expect(reload(scope).root.focus.width).toBe(1)
})

test('a value that ends where it began is neither written nor observed', () => {
  const scope = newCanvas()
  const [updates, observer] = [updatesOf(scope), vi.fn()]
  scope.root.observeChangeImmediately(observer)
  scope.createAtomicChangeSet(() => {
    scope.root.name = 'a'
    scope.root.name = null
  })
  expect([updates, observer.mock.calls]).toEqual([[], []])
})

test('nests: an inner failure takes back only itself, and an inner set ends with the outer', () => {
  const scope = newCanvas()
  const updates = updatesOf(scope)
  let inner
  const failing = () => {
    inner = scope.createAtomicChangeSet(() => scope.root.notes.insert(0, 'lost'))
    throw new Error('inner')
  }
  scope.createAtomicChangeSet(() => {
    scope.root.notes.insert(0, 'kept')
    expect(() => scope.createAtomicChangeSet(failing)).toThrow('inner')
    expect([inner.state, inner.error.message]).toEqual(['reverted', 'inner'])
    inner = scope.createAtomicChangeSet(() => scope.root.tags.push('a'))
    expect(inner.state).toBe('pending')
  })
  expect(reload(scope).root.toJSON()).toMatchObject({ notes: 'kept', tags: ['a'] })
  expect([inner.state, updates.length]).toEqual(['completed', 1])
})

test('an async callback is refused, and so is one that returns a promise', () => {
  const scope = newCanvas()
  const edit = () => (scope.root.name = 'a')
  for (const change of [async () => edit(), () => Promise.resolve(edit())]) {
    expect(thrownBy(() => scope.createAtomicChangeSet(change)).code).toBe('async-change-set')
  }
  expect(scope.root.name).toBeNull()
})

test('edits to another scope are written with it, or not at all', () => {
  const [a, b] = [newCanvas(), newCanvas()]
  const both = (name) => [a, b].forEach(({ root }) => (root.name = name))
  a.createAtomicChangeSet(() => both('one'))
  expect(() => a.createAtomicChangeSet(() => (both('two'), JSON.parse('{')))).toThrow()
  expect([a, b].map((scope) => reload(scope).root.name)).toEqual(['one', 'one'])
})

test('an update that arrives inside one is shown after it', () => {
  const [a, b] = [newCanvas(), newCanvas()]
  a.root.shapes.push(new Shape({ x: 1 }))
  a.root.tags.push('a')
  send(a, b)
  b.root.shapes.insert(0, new Shape({ x: 2 }))
  a.createAtomicChangeSet(() => {
    send(b, a)
    a.root.shapes.splice(0, 1)
  })
  expect([a, reload(a)].map(({ root }) => root.shapes.map(({ x }) => x))).toEqual([[2], [2]])

  b.root.tags.insert(0, 'b')
  const byPosition = () => (send(b, a), a.root.tags.splice(0, 1))
  expect(thrownBy(() => a.createAtomicChangeSet(byPosition)).code).toBe('conflict')
  expect(a.root.tags).toEqual(['b', 'a'])
})

test("model writes inside a program's own Yjs transaction, or its listeners, are kept", () => {
  const [a, b] = [newCanvas(), newCanvas()]
  connect(a, b)
  const added = vi.fn()
  a.root.observeCollectionAdd('tags', added)
  const updates = updatesOf(a)
  a.doc.transact(() => ['x', 'y'].forEach((tag) => a.root.tags.push(tag)))
  expect([updates.length, added.mock.calls.length]).toEqual([1, 2])
  a.doc.once('update', () => a.root.tags.push('z'))
  Y.transact(a.doc, () => (a.root.name = 'n'))
  expect([a.root.tags, b.root.tags]).toEqual(Array(2).fill(['x', 'y', 'z']))
})

test.each([
  [
    [
      constraint('add', Shape),
      constraint('change', Canvas, { shapes: arrayInsert, name: hasNewValue }),
    ],
    true,
  ],
  [
    [
      constraint('add', Shape, { color: '#FF0000' }),
      constraint('change', Canvas),
      constraint('add', Canvas),
    ],
    true,
  ],
  [[constraint('add', Shape, { x: 2 }), constraint('change', Canvas)], false],
  [[constraint('add', Shape), constraint('change', Canvas, { shapes: arrayRemove })], false],
  [[constraint('add', Shape), constraint('change', Canvas, { likes: hasNewValue })], false],
  [
    [
      constraint('add', Shape),
      constraint('change', Canvas, { name: 'a' }, { allowAdditionalProperties: false }),
    ],
    false,
  ],
  [[constraint('change', Canvas)], false],
])(
  'each fragment must meet a constraint, or the set comes back reverted: %#',
  (constraints, passes) => {
    const scope = newCanvas()
    const change = () => scope.root.set({ name: 'a', shapes: [new Shape({ x: 1 })] })
    const { state, error } = scope.createAtomicChangeSet(change, { constraints })
    expect([state, error?.code, scope.root.shapes.length]).toEqual(
      passes ? ['completed', undefined, 1] : ['reverted', 'constraint-failed', 0],
    )
  },
)
