import { afterEach, describe, expect, test, vi } from 'vitest'
import * as Y from 'yjs'
import { model, t } from 'y-jetstream'
import { Canvas, Folder, names, Shape } from '../support/models.js'
import { batchesOf, connect, merge, open, reload, sizeOf, updatesOf } from '../support/peers.js'

afterEach(() => vi.useRealTimers())

function connected(root = Canvas) {
  const scopes = [open(root), open(root)]
  connect(...scopes)
  return scopes
}

describe('100,000 alternating writes', () => {
  const Point = model('Point', { x: t.number(), y: t.number() })
  const frames = (write) => {
    for (let frame = 1; frame <= 100_000; frame++) write(frame % 2 ? 'x' : 'y', frame)
  }

  test('take within a tenth of the room that they do in a plain Y.Map', () => {
    const scope = open(Point, { clientID: 1 })
    frames((key, value) => (scope.root[key] = value))
    const doc = new Y.Doc()
    doc.clientID = 1
    frames((key, value) => doc.getMap('point').set(key, value))
    expect(sizeOf(scope) / sizeOf({ doc })).toBeLessThan(1.1)
  })

  test('take under 10 kB as one gesture', () => {
    const scope = open(Point)
    const gesture = scope.beginGesture()
    frames((key, value) => gesture.update(() => (scope.root[key] = value)))
    gesture.commit()
    expect(reload(scope).root.toJSON()).toEqual({ x: 99_999, y: 100_000 })
    expect(sizeOf(scope)).toBeLessThan(10_000)
  })
})

describe('a gesture', () => {
  test('shows each update, and writes only the last, as one change set', () => {
    const [a, b] = connected()
    const shape = (a.root.focus = new Shape())
    const [updates, batches, seen] = [updatesOf(a), batchesOf(a), []]
    shape.observeChangeImmediately('x', () => seen.push(shape.x))
    const drag = a.beginGesture()
    for (const x of [1, 2, 3]) drag.update(() => shape.set({ x, y: x }))
    expect(() => drag.update(() => shape.set({ x: 9 }) && (shape.width = -1))).toThrow('negative')
    a.flush()
    expect([b.root.focus.x, updates.length, batches.length]).toEqual([0, 0, 0])
    expect(drag.commit().state).toBe('completed')
    expect([b.root.focus.x, updates.length, seen]).toEqual([3, 1, [1, 2, 3]])
    expect(batches.map(({ fragments }) => fragments[0].properties)).toEqual([{ x: 3, y: 3 }])
    expect(() => drag.update(() => {})).toThrow('has ended')
  })

  test("that is cancelled leaves only the peers' edits, and its objects can be used again", () => {
    const [a, b] = connected()
    const [old, fresh] = [new Shape(), new Shape()]
    a.root.set({ shapes: [old], notes: 'text', tags: ['a'] })
    const detached = vi.fn()
    fresh.observeDetach(detached)
    const gesture = a.beginGesture()
    gesture.update(() =>
      a.root.set({ name: 'mine', shapes: [fresh], notes: 'new text', tags: [], likes: 4 }),
    )
    fresh.x = 1
    b.root.name = 'theirs'
    b.root.notes.insert(4, '!')
    expect([a.root.name, `${a.root.notes}`, old.scope]).toEqual(['mine', 'new text!', null])
    gesture.cancel()
    expect(a.root.toJSON()).toMatchObject({ name: 'theirs', notes: 'text!', tags: ['a'], likes: 0 })
    expect([a.root.shapes[0] === old, detached.mock.calls.length, gesture.commit().state]).toEqual([
      true,
      1,
      'reverted',
    ])
    a.root.shapes.push(fresh)
    merge(a, b)
    expect(b.root.shapes).toHaveLength(2)
  })

  test('merges with what peers and its own user do in the meantime', () => {
    const [a, b] = connected()
    a.root.set({
      notes: 'one three',
      tags: ['a', 'b'],
      shapes: [new Shape({ x: 1 }), new Shape({ x: 2 })],
    })
    const gesture = a.beginGesture()
    gesture.update(() => {
      a.root.name = 'gesture'
      a.root.notes.insert(4, 'two ')
      a.root.tags.remove('b')
      a.root.shapes.move(1, 0)
      a.root.likes.increment(1)
    })
    b.root.notes.insert(0, 'zero ')
    b.root.tags.insert(0, 'z')
    b.root.shapes.push(new Shape({ x: 3 }))
    b.root.likes.increment(10)
    a.root.notes.insert(a.root.notes.length, ' four')
    a.root.name = 'later'
    expect([`${b.root.notes}`, b.root.name]).toEqual(['zero one three four', 'later'])
    const shown = a.toFragments()
    gesture.commit()
    merge(a, b)
    expect(b.toFragments()).toEqual(shown)
    expect(b.root.toJSON()).toMatchObject({
      name: 'later',
      notes: 'zero one two three four',
      tags: ['z', 'a'],
      likes: 11,
    })
    expect(b.root.shapes.map(({ x }) => x)).toEqual([2, 1, 3])
  })

  test('that drags an item through many lists writes one move', () => {
    const scope = open(Folder)
    const [x, y, card] = ['x', 'y', 'card'].map((name) => new Folder({ name }))
    scope.root.children.push(x, y, card)
    const before = sizeOf(scope)
    const drag = scope.beginGesture()
    for (let frame = 0; frame < 200; frame++)
      drag.update(() => [x, y][frame % 2].children.push(card))
    drag.commit()
    expect(reload(scope).root.children.map(({ children }) => names(children))).toEqual([
      [],
      ['card'],
    ])
    expect(sizeOf(scope) - before).toBeLessThan(250)
  })
})

describe('minSyncInterval', () => {
  const Cursor = model('Cursor', {
    x: t.number().minSyncInterval(50),
    y: t.number().minSyncInterval(50),
    name: t.string(),
  })

  test('writes at most once an interval, always ends on the last value, and hides nothing', () => {
    vi.useFakeTimers()
    const [a, b] = connected(Cursor)
    const [local, remote] = [a, b].map(({ root }) => {
      const seen = []
      root.observeChangeImmediately('x', () => seen.push(root.x))
      return seen
    })
    for (let x = 1; x <= 14; x++) {
      a.root.set({ x, y: -x })
      expect(b.root.x + b.root.y).toBe(0)
      vi.advanceTimersByTime(10)
    }
    vi.runAllTimers()
    expect([local.length, remote]).toEqual([14, [1, 5, 10, 14]])
    a.root.x = 15
    expect(b.root.x).toBe(15)
  })

  test('never holds back part of a change set, nor lets an older value follow it', () => {
    vi.useFakeTimers()
    const [a, b] = connected(Cursor)
    a.root.x = 1
    a.root.x = 2
    a.root.set({ x: 3, name: 'with it' })
    expect(b.root.x).toBe(3)
    vi.runAllTimers()
    expect([a.root.x, b.root.x]).toEqual([3, 3])
  })

  test('writes the values that are due together as one update', () => {
    vi.useFakeTimers()
    const [a, b] = connected(Cursor)
    for (const value of [1, 2]) a.root.x = a.root.y = value
    const updates = updatesOf(a)
    vi.runAllTimers()
    expect([updates.length, b.root.x, b.root.y]).toEqual([1, 2, 2])
  })

  test('writes what it holds when the scope closes', () => {
    vi.useFakeTimers()
    const [a, b] = connected(Cursor)
    a.root.x = 1
    a.root.x = 2
    a.close()
    expect([b.root.x, vi.getTimerCount()]).toEqual([2, 0])
  })
})
