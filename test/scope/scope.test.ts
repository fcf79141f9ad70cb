import { describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { Scope } from 'y-jetstream'
import { Canvas, Item, names, newCanvas, Shape } from '../support/models.js'
import { errorsOf, open, reload, send, thrownBy, turn, updatesOf } from '../support/peers.js'

test('opening and reading a document writes nothing', () => {
  const scope = newCanvas()
  scope.toFragments()
  expect(Y.encodeStateAsUpdate(scope.doc)).toEqual(Y.encodeStateAsUpdate(new Y.Doc()))
})

test('an object is found by its uuid only while it is attached', () => {
  const writer = newCanvas()
  const [kept, removed] = [new Shape({ x: 1 }), new Shape()]
  writer.root.shapes.push(kept, removed)
  removed.detach()
  const scope = reload(writer)
  expect(scope.getObjectById(kept.uuid)).toBe(scope.root.shapes[0])
  expect(scope.getObjectById(writer.root.uuid)).toBe(scope.root)
  expect(
    [removed.uuid, new Shape().uuid, 'nonsense'].map((uuid) => scope.getObjectById(uuid)),
  ).toEqual([null, null, null])
})

test('of 50,000 stored objects, only the one that is read is made', () => {
  let made = 0
  class Counted extends Shape.extend('Counted', {}) {
    serial = ++made
  }
  const writer = open(Canvas, { models: [Counted] })
  writer.root.shapes.replace(Array.from({ length: 50_000 }, (_, x) => new Counted({ x })))
  made = 0
  const { shapes } = reload(writer, Canvas, [Counted]).root
  expect([shapes.length, shapes[31_337].x, made]).toEqual([50_000, 31_337, 1])
})

test('a uuid belongs to one attached object, and a removed one gives it up', () => {
  const scope = open(Item)
  const first = new Item({ name: 'first', items: [new Item()], byKey: { a: null } })
  const second = new Item({ uuid: first.uuid, name: 'second' })
  scope.root.next = first
  expect(thrownBy(() => (scope.root.other = second)).code).toBe('duplicate-uuid')
  expect(scope.getObjectById(first.uuid)).toBe(first)
  first.detach()
  scope.root.other = second
  first.name = 'no longer stored'
  expect(reload(scope).root.other.toJSON()).toEqual(second.toJSON())
})

describe('an instance as the root', () => {
  test("is adopted with its tree as one edit, and takes the root's uuid", () => {
    const shape = new Shape({ x: 3 })
    const root = new Canvas({ name: 'a', notes: 'b', shapes: [shape] })
    const { notes } = root
    const log = []
    root.observeAttach(() => log.push('root'))
    shape.observeAttach(() => log.push('shape'))
    shape.observeAddedToParent(() => log.push('added'))
    root.observeChangeImmediately(() => log.push('changed'))
    const doc = new Y.Doc()
    const updates = updatesOf({ doc })
    const scope = new Scope({ name: 'a', root, doc })
    expect([scope.root === root, root.uuid, updates.length]).toEqual([
      true,
      newCanvas().root.uuid,
      1,
    ])
    expect(log).toEqual(['root', 'shape'])
    notes.insert(1, 'c')
    expect(reload(scope).root.toJSON()).toMatchObject({
      name: 'a',
      notes: 'bc',
      shapes: [shape.uuid],
    })
  })

  test('adds to a document that has content', () => {
    const earlier = newCanvas()
    earlier.root.set({ name: 'kept', shapes: [new Shape({ x: 1 })] })
    const { doc } = reload(earlier)
    const { root } = new Scope({
      name: 'a',
      root: new Canvas({ shapes: [new Shape({ x: 2 })] }),
      doc,
    })
    expect([root.name, root.shapes.map(({ x }) => x)]).toEqual(['kept', [1, 2]])
  })

  test('leaves the scope that it was in', () => {
    const old = open(Item)
    const child = new Item({ name: 'child' })
    const root = new Item({ items: [child] })
    old.root.next = root
    const log = []
    child.observeDetach((scope) => log.push(`detach ${scope.name}`))
    child.observeAttach((scope) => log.push(`attach ${scope.name}`))
    const scope = new Scope({ name: 'new', root })
    expect([old.root.next, log, names(reload(scope).root.items)]).toEqual([
      null,
      ['detach test', 'attach new'],
      ['child'],
    ])
    expect(() => new Scope({ name: 'third', root })).toThrow('already the root')
  })

  test('is left as it was if its tree is invalid', () => {
    const root = new Canvas({ name: 'a', notes: 'b', shapes: [new Shape({ width: -1 })] })
    const before = [root.uuid, root.toJSON()]
    expect(() => new Scope({ name: 'a', root })).toThrow('width is negative')
    expect([root.uuid, root.toJSON(), root.scope, root.shapes[0].scope]).toEqual([
      ...before,
      null,
      null,
    ])
  })
})

test('closing detaches everything, and leaves the document alone', () => {
  const scope = newCanvas()
  const shape = new Shape()
  scope.root.shapes.push(shape)
  const detached = vi.fn()
  shape.observeDetach(detached)
  scope.close()
  expect([detached.mock.calls.length, shape.scope, scope.getObjectById(shape.uuid)]).toEqual([
    1,
    null,
    null,
  ])
  expect(thrownBy(() => (shape.x = 1)).code).toBe('scope-closed')
  expect(reload(scope).root.shapes).toHaveLength(1)
})

test('a document in a newer format is reported, read, and not written to', async () => {
  const newer = newCanvas()
  newer.root.name = 'future'
  newer.doc.getMap('jetstream.meta').set('format.2', true)
  const scope = newCanvas()
  const errors = errorsOf(scope)
  send(newer, scope)
  await turn()
  expect([errors[0].code, scope.root.name]).toEqual(['newer-format', 'future'])
  for (const { root } of [scope, reload(newer)])
    expect(thrownBy(() => root.tags.push('a')).code).toBe('newer-format')
})

test('a resume with no pause is an error', () => {
  expect(() => newCanvas().resumeIncomingMessages()).toThrow('no pause to end')
})
