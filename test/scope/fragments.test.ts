import fc from 'fast-check'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { model, t } from 'y-jetstream'
import { Canvas, Circle, Item, newCanvas, Shape } from '../support/models.js'
import {
  batchesOf,
  connect,
  errorsOf,
  merge,
  open,
  reload,
  send,
  throughJson,
  thrownBy,
  turn,
  updatesOf,
} from '../support/peers.js'

afterEach(() => vi.useRealTimers())

function recorded(scope, edit) {
  const fragments = []
  const cancel = scope.onChanges.listen((batch) => fragments.push(...batch))
  edit()
  scope.flush()
  cancel()
  return fragments
}

const summary = (fragments) =>
  fragments.map(({ type, properties }) => `${type} ${Object.keys(properties)}`)

describe('onChanges', () => {
  test('delivers one batch an interval after its first change', () => {
    vi.useFakeTimers()
    const scope = newCanvas({ changeInterval: 50 })
    const batches = batchesOf(scope)
    scope.root.name = 'a'
    vi.advanceTimersByTime(49)
    scope.root.name = 'b'
    expect(batches).toEqual([])
    vi.advanceTimersByTime(1)
    const fragment = {
      type: 'change',
      uuid: scope.root.uuid,
      clsName: 'Canvas',
      properties: { name: 'b' },
    }
    expect(batches).toEqual([{ fragments: [fragment], local: true }])
  })

  test('starts no timer while nobody listens', () => {
    vi.useFakeTimers()
    const scope = newCanvas()
    scope.onChanges.listen(() => {})()
    scope.root.name = 'a'
    expect(vi.getTimerCount()).toBe(0)
  })

  test("folds edits into an add, which comes before its parent's change", () => {
    const scope = newCanvas()
    const circle = new Circle()
    const properties = { x: 3, y: 0, width: 100, height: 100, color: 0xff0000ff, dashed: false }
    expect(recorded(scope, () => (scope.root.shapes.push(circle), (circle.x = 3)))).toEqual([
      { type: 'add', uuid: circle.uuid, clsName: 'Circle', properties },
      {
        type: 'change',
        uuid: scope.root.uuid,
        clsName: 'Canvas',
        properties: { shapes: [circle.uuid] },
      },
    ])
  })

  test('never announces an object that came and went, nor edits to a removed or local one', () => {
    const scope = newCanvas()
    const { root } = scope
    const [passing, removed] = [new Shape(), new Shape()]
    root.shapes.push(removed)
    const fragments = recorded(scope, () => {
      root.focus = passing
      root.focus = null
      removed.x = 1
      removed.detach()
      root.hovered = new Shape()
      root.hovered.x = 1
    })
    expect(fragments.map(({ properties }) => properties)).toEqual([{ focus: null, shapes: [] }])
  })

  test('keeps the edits of an object that moves within a batch, and adds it again after one', () => {
    const scope = newCanvas()
    const shape = new Shape()
    scope.root.shapes.push(shape)
    const batches = batchesOf(scope)
    shape.x = 1
    shape.detach()
    scope.root.focus = shape
    scope.flush()
    shape.detach()
    scope.flush()
    scope.root.focus = shape
    scope.flush()
    expect(batches.map(({ fragments }) => summary(fragments))).toEqual([
      ['change x', 'change shapes,focus'],
      ['change focus'],
      ['add x,y,width,height,color', 'change focus'],
    ])
  })

  test('tells local batches from remote ones, each with its own values', () => {
    const [a, b] = [newCanvas(), newCanvas()]
    connect(a, b)
    const [batches, synced] = [batchesOf(a), vi.fn()]
    a.onRemoteSync.listen(synced)
    a.root.name = 'mine'
    b.root.name = 'theirs'
    a.root.notes.y.insert(0, 'editor')
    a.flush()
    expect(batches.map(({ fragments, local }) => [fragments[0].properties, local])).toEqual([
      [{ name: 'mine' }, true],
      [{ name: 'theirs' }, false],
      [{ notes: 'editor' }, true],
    ])
    expect(synced).toHaveBeenCalledTimes(1)
  })

  test("gives a mirror the root's defaults that it could not work out", () => {
    let serial = 0
    const Root = model('Root', { serial: t.int(() => ++serial), name: t.string() })
    const [source, mirror] = [open(Root), open(Root)]
    mirror.applySyncFragments(recorded(source, () => (source.root.name = 'a')))
    expect(mirror.root.toJSON()).toEqual({ serial: 1, name: 'a' })
  })
})

describe('applySyncFragments', () => {
  const change = (target, properties) => ({
    type: 'change',
    uuid: target.uuid,
    clsName: 'Any',
    properties,
  })
  const uuid = '11111111-2222-4333-8444-555555555555'
  const add = (properties, clsName = 'Shape') => ({ type: 'add', uuid, clsName, properties })

  test('takes fragments in any order, and uuids in either case', () => {
    const scope = newCanvas()
    const updates = updatesOf(scope)
    scope.applySyncFragments([
      change({ uuid }, { x: 2 }),
      change(scope.root, { focus: uuid.toUpperCase() }),
      add({ x: 1, y: 1 }),
    ])
    expect(scope.getObjectById(uuid.toUpperCase())).toMatchObject({ x: 2, y: 1 })
    expect(updates).toHaveLength(1)
  })

  test('updates the instance that an add names again, and ignores local fields', () => {
    const scope = newCanvas()
    const shape = new Shape({ uuid })
    scope.root.focus = shape
    shape.detach()
    scope.applySyncFragments([
      add({ x: 4, selected: true }),
      change(scope.root, { shapes: [uuid] }),
    ])
    expect(scope.root.shapes[0]).toBe(shape)
    expect([shape.x, shape.selected]).toEqual([4, false])
  })

  test.each([
    [add({ x: '5' }), 'Fragment 1: Shape.x: expected a finite number, got "5"'],
    [
      add({ color: '#ff0000' }),
      'Fragment 1: Shape.color: expected a colour as the integer 0xRRGGBBAA',
    ],
    [add({ width: -1 }), 'width is negative'],
    [add({}, 'Canvas'), 'expected an instance of Shape or null, got an instance of Canvas'],
    [
      { ...add({}), type: 'remove' },
      'Fragment 1: expected type to be "add" or "change", got "remove"',
    ],
    [{ ...add({}), uuid: 7 }, 'Fragment 1: expected uuid to be a uuid, got 7'],
    [null, 'Fragment 1: expected an object, got null'],
  ])('applies nothing if one is bad: %#', (fragment, message) => {
    const scope = newCanvas()
    const updates = updatesOf(scope)
    const apply = () =>
      scope.applySyncFragments([change(scope.root, { name: 'a', focus: uuid }), fragment])
    expect(apply).toThrow(message)
    expect([scope.root.name, scope.getObjectById(uuid), updates]).toEqual([null, null, []])
  })

  test('skips and reports what it does not know, or throws if strict', async () => {
    const scope = newCanvas()
    const errors = errorsOf(scope)
    const fragments = [
      add({}, 'Star'),
      change(new Shape(), { x: 1 }),
      change(scope.root, { name: 'a', nope: 1, shapes: [uuid] }),
    ]
    expect(thrownBy(() => scope.applySyncFragments(fragments, { strict: true })).code).toBe(
      'unknown-class',
    )
    scope.applySyncFragments(fragments)
    await turn()
    expect([scope.root.name, scope.root.shapes.length]).toEqual(['a', 0])
    expect(errors.map(({ code }) => code)).toEqual([
      'unknown-class',
      'unknown-object',
      'unknown-field',
      'dangling-reference',
    ])
  })

  test('can copy an invalid state when told not to validate', () => {
    const scope = newCanvas()
    scope.applySyncFragments([add({ width: -1 }), change(scope.root, { focus: uuid })], {
      validate: false,
    })
    expect(scope.validate()).toMatchObject([{ uuid, errors: ['width is negative'] }])
  })

  test("writes only the differences, so a peer's edits in between survive", () => {
    const a = open(Canvas)
    const shapes = [1, 2, 3, 4].map((x) => new Shape({ x }))
    a.root.set({ notes: 'one two three', tags: ['a', 'b', 'c'], shapes })
    const b = reload(a)
    b.root.notes.insert(5, '-')
    b.root.tags.splice(1, 1)
    b.root.shapes.splice(1, 1)
    const order = [3, 1, 2, 0].map((index) => shapes[index].uuid)
    a.applySyncFragments([
      change(a.root, { notes: 'One two threes', tags: ['x', 'b', 'y'], shapes: order }),
    ])
    merge(a, b)
    expect([`${a.root.notes}`, a.root.tags, a.root.shapes.map(({ x }) => x)]).toEqual([
      'One t-wo threes',
      ['x', 'y'],
      [4, 3, 1],
    ])

    const updates = updatesOf(a)
    a.applySyncFragments(a.toFragments())
    expect(updates).toEqual([])
  })
})

test("replaying a scope's fragments through JSON always gives an equal scope", () => {
  const Rich = Item.extend('Rich', {
    text: t.text('start'),
    count: t.counter(1),
    when: t.date().optional(),
    numbers: t.list(t.int(), [1]),
    kids: t.list(() => Item).owned(),
  })
  const edits = [
    (item) => item.items.push(new Rich()),
    (item) => (item.next = new Item()),
    (item, other) => (item.other = other),
    (item, other) => item.byKey.set(other.name, other),
    (item, other) => item.items.insert(0, other),
    (item, other) => item.kids && item.set({ kids: [other, ...item.kids] }),
    (item) => item.items.length > 1 && item.items.move(0, item.items.length - 1),
    (item) => item.detach(),
    (item, _, text) => (item.name = text),
    (item, _, text) => item.text?.set(text),
    (item, _, text) => item.count?.increment(text.length / 10),
    (item, _, text) => item.numbers?.splice(0, 1, text.length, 0),
    (item, _, text) => item.text && (item.when = text ? new Date(text.length) : null),
    (item) => item.scope?.flush(),
  ]
  const step = fc.tuple(
    fc.constantFrom(...edits),
    fc.nat(),
    fc.nat(),
    fc.string({ unit: 'grapheme', maxLength: 4 }),
  )
  let objects = 0
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const [source, peer, live, snapshot, reversed, log] = Array.from({ length: 6 }, () =>
        open(Rich),
      )
      const history = []
      source.onChanges.listen((fragments) => history.push(...throughJson(fragments)))
      peer.onChanges.listen((fragments) =>
        live.applySyncFragments(throughJson(fragments), { strict: true }),
      )
      const pool = new Set([source.root])
      for (const [edit, first, second, text] of steps) {
        const [item, other] = [first, second].map((index) => [...pool][index % pool.size])
        edit(item, other, text)
        for (const child of [item.next, ...item.items]) if (child) pool.add(child)
        send(source, peer)
        if (second % 3 === 0) peer.flush()
      }
      source.flush()
      peer.flush()
      const expected = source.toFragments()
      snapshot.applySyncFragments(throughJson(expected))
      reversed.applySyncFragments(throughJson(expected).reverse())
      log.applySyncFragments(history)
      for (const copy of [live, snapshot, reversed, log, reload(snapshot)])
        expect(copy.toFragments()).toEqual(expected)
      objects += expected.length
    }),
    { seed: 2, numRuns: 100 },
  )
  expect(objects).toBeGreaterThan(200)
})
