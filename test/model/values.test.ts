import { inspect } from 'node:util'
import { describe, expect, test } from 'vitest'
import { model, Scope, t } from 'y-jetstream'
import { Canvas, Circle, Item, newCanvas, Shape } from '../support/models.js'
import { connect, open, reload, thrownBy, throughJson, updatesOf } from '../support/peers.js'

const single = (field) => model('Holder', { value: field })

const positive = {
  '~standard': {
    version: 1,
    vendor: 'test',
    validate: (value) => (value > 0 ? { value } : { issues: [{ message: 'must be positive' }] }),
  },
}

describe('a value reads the same for its writer, a peer, a reload and a replay', () => {
  const protoKey = JSON.parse('{"__proto__":{"a":1},"b":["\\ud800"]}')
  test.each([
    ['string', t.string(), 'half \ud83d pair\0', 'half \ud83d pair\0'],
    ['string with a byte-order mark', t.string(), '\ufeffa\n', '\ufeffa\n'],
    ['number', t.number(), 0.1 + 0.2, 0.1 + 0.2],
    ['negative zero', t.number(1), -0, 0, 0],
    ['largest number', t.number(), Number.MAX_VALUE, Number.MAX_VALUE],
    ['boolean', t.boolean(), true, true],
    ['int', t.int(), -(2 ** 53) + 1, -(2 ** 53) + 1],
    ['uint32', t.uint32(), 2 ** 32 - 1, 2 ** 32 - 1],
    ['enum', t.enum(['a', 'b']), 'b', 'b'],
    ['enum of numbers', t.enum([1, 5]), 5, 5],
    ['date', t.date(), new Date(10_001), 10.001],
    ['farthest date', t.date(), new Date(8.64e15 - 1), (8.64e15 - 1) / 1000],
    ['date before 1970', t.date(), new Date(-1), -0.001],
    ['colour', t.color(), '#FF3F7F3F', 0xff3f7f3f, '#ff3f7f3f'],
    ['opaque colour', t.color(), '#0000ffff', 0x0000ffff, '#0000ff'],
    ['bytes', t.bytes(), new Uint8Array([0, 255, 7]), 'AP8H'],
    ['json', t.json(null), protoKey, protoKey],
    ['null', t.number(3).optional(), null, null],
  ])('%s', (_, field, written, wire, read = written) => {
    const Holder = single(field)
    const Root = model('Root', {
      value: field,
      made: t.ref(() => Holder),
      list: t.list(field),
      map: t.map(field),
    })
    const [writer, peer, mirror] = [open(Root), open(Root), open(Root)]
    connect(writer, peer)
    writer.root.value = written
    writer.root.made = new Holder({ value: written })
    writer.root.list.push(written)
    writer.root.map.set('__proto__', written)
    mirror.applySyncFragments(throughJson(writer.toFragments()))

    expect(writer.root.toJSON().value).toEqual(wire)
    for (const { root } of [writer, peer, reload(writer), mirror, reload(mirror)]) {
      const values = [root.value, root.made.value, root.list[0], root.map.get('__proto__')]
      expect(values).toStrictEqual([read, read, read, read])
    }
  })
})

describe('a value that cannot travel is refused where it is written', () => {
  const cyclic = {}
  cyclic.self = cyclic
  test.each([
    [t.number(), '5', 'expected a finite number, got "5"'],
    [t.number(), NaN, 'expected a finite number, got NaN'],
    [t.number(), null, 'expected a finite number, got null'],
    [t.number(), 5n, 'expected a finite number, got the bigint 5'],
    [t.string().optional(), 5, 'expected a string or null, got 5'],
    [t.int(), 5.5, 'got 5.5'],
    [t.int8(), 128, 'expected an integer from -128 to 127, got 128'],
    [t.uint16(), -1, 'expected an integer from 0 to 65535, got -1'],
    [t.enum(['a', 'b']), 'c', 'expected one of "a", "b", got "c"'],
    [t.date(), new Date(NaN), 'expected a valid Date, got an invalid Date'],
    [t.color(), 'red', 'got "red"'],
    [t.bytes(), [1], 'expected a Uint8Array, got an array'],
    [t.json(null), { at: [new Date(0)] }, 'got an instance of Date at ["at"][0]'],
    [t.json(null), { gone: undefined }, 'got undefined at ["gone"]'],
    [t.json(null), cyclic, 'got a cycle'],
    [
      t.ref(() => Shape),
      new Item(),
      'expected an instance of Shape or null, got an instance of Item',
    ],
    [t.number(1).check(positive), 0, 'must be positive (got 0)'],
  ])('case %#', (field, value, message) => {
    const Holder = single(field)
    const scope = open(Holder)
    const updates = updatesOf(scope)
    for (const write of [() => (scope.root.value = value), () => new Holder({ value })]) {
      const error = thrownBy(write)
      expect(error).toMatchObject({ code: 'invalid-value', className: 'Holder', field: 'value' })
      expect(error.message).toMatch(/^Holder\.value: /)
      expect(error.message).toContain(message)
    }
    expect(updates).toEqual([])
  })

  test('an unrelated model with the same fields is no member of a list', () => {
    const Twin = model('Shape', { x: t.number() })
    expect(() => newCanvas().root.shapes.push(new Twin())).toThrow('expected an instance of Shape')
  })

  test('an unknown key', () => {
    expect(() => new Shape({ z: 1 })).toThrow('Shape has no field "z"')
  })
})

test('a mutable value is copied on the way in and out', () => {
  const Holder = model('Holder', { date: t.date(), bytes: t.bytes(), json: t.json({ a: [1] }) })
  const given = { date: new Date(5), bytes: new Uint8Array([1]), json: { a: [2] } }
  const holder = new Holder(given)
  given.date.setTime(9)
  given.bytes[0] = 9
  given.json.a.push(9)
  holder.date.setTime(8)
  holder.bytes[0] = 8
  expect(() => holder.json.a.push(8)).toThrow(TypeError)
  expect(holder.toJSON()).toEqual({ date: 0.005, bytes: 'AQ==', json: { a: [2] } })
})

test('a default function is called for each object, and optional fields start null', () => {
  let calls = 0
  const Holder = model('Holder', {
    serial: t.int(() => ++calls),
    name: t.string().optional(),
    given: t.string('x').optional(),
    tags: t.list(t.string(), ['a']),
  })
  const [first, second] = [new Holder(), new Holder()]
  first.tags.push('b')
  expect(second.toJSON()).toEqual({ serial: 2, name: null, given: 'x', tags: ['a'] })
})

test('a local field is never stored or sent', () => {
  const scope = newCanvas()
  const shape = new Shape({ selected: true })
  scope.root.shapes.push(shape)
  const updates = updatesOf(scope)
  shape.selected = false
  shape.selected = true
  expect(updates).toEqual([])
  expect(shape.toJSON()).not.toHaveProperty('selected')
  expect(reload(scope).root.shapes[0].selected).toBe(false)
})

test('writing an equal value does nothing', () => {
  const Holder = model('Holder', { date: t.date(), json: t.json({ a: [1] }), text: t.text('a') })
  const scope = open(Holder)
  const updates = updatesOf(scope)
  let changes = 0
  scope.root.observeChangeImmediately(() => changes++)
  scope.root.set({ date: new Date(0), json: { a: [1] }, text: 'a' })
  expect([changes, updates.length]).toEqual([0, 0])
})

describe('set', () => {
  test('writes all of its values in one update', () => {
    const scope = newCanvas()
    const updates = updatesOf(scope)
    const values = { name: 'a', notes: 'b', likes: 3, tags: ['c'], settings: { d: 4 } }
    expect(scope.root.set(values)).toBe(true)
    expect(reload(scope).root.toJSON()).toMatchObject(values)
    expect(updates).toHaveLength(1)
  })

  test('writes none if one is invalid, and tells onError or else the error observers', () => {
    const shape = new Shape()
    const [observed, handled] = [[], []]
    shape.observeError((errors) => observed.push(errors))
    expect(shape.set({ x: 1, width: -1 })).toBe(false)
    expect(shape.set({ x: 1, y: 'a' }, { onError: (errors) => handled.push(errors) })).toBe(false)
    expect(shape.set({ width: -1 }, { silent: true, onError: () => handled.push('no') })).toBe(
      false,
    )
    expect(observed).toEqual([['width is negative']])
    expect(handled).toEqual([['Shape.y: expected a finite number, got "a"']])
    expect([shape.x, shape.width]).toEqual([0, 100])
  })
})

describe('validate', () => {
  test('refuses an assignment', () => {
    const shape = new Shape()
    expect(thrownBy(() => (shape.width = -1))).toMatchObject({
      code: 'validation-failed',
      errors: ['width is negative'],
      uuid: shape.uuid,
    })
    expect(shape.width).toBe(100)
  })

  test('keeps an invalid new object out of a scope', () => {
    const scope = newCanvas()
    const circle = new Circle({ width: -1 })
    expect(() => scope.root.shapes.push(circle)).toThrow('Circle: width is negative')
    expect([scope.root.shapes.length, circle.scope]).toEqual([0, null])
  })

  test("an element's check runs for what joins, also by a fragment, and not for the rest", () => {
    const seen = new Set()
    const validate = (value) => (
      seen.add(value),
      value < 0 ? { issues: [{ message: 'negative' }] } : { value }
    )
    const element = t.int().check({ '~standard': { version: 1, vendor: 'test', validate } })
    const scope = open(model('Holder', { list: t.list(element), map: t.map(element) }))
    const { root } = scope
    root.set({ list: [1, 2], map: { a: 3 } })
    seen.clear()
    root.list.push(4)
    root.map.set('b', 5)
    expect([...seen]).toEqual([4, 5])
    for (const properties of [{ list: [1, -1] }, { map: { a: -1 } }]) {
      const fragment = { type: 'change', uuid: root.uuid, clsName: 'Holder', properties }
      expect(() => scope.applySyncFragments([fragment])).toThrow('negative')
    }
  })

  test("a container's check sees its whole content", () => {
    const short = {
      '~standard': {
        version: 1,
        vendor: 'test',
        validate: (value) => (value.length < 3 ? { value } : { issues: [{ message: 'too long' }] }),
      },
    }
    const Holder = model('Holder', {
      text: t.text('a').check(short),
      list: t.list(t.int()).check(short),
    })
    const { root } = open(Holder)
    root.text.insert(1, 'b')
    expect(() => root.text.insert(0, 'c')).toThrow('Holder.text: too long')
    expect(() => root.list.push(1, 2, 3)).toThrow('Holder.list: too long')
    expect(root.toJSON()).toEqual({ text: 'ab', list: [] })
  })
})

describe('classes', () => {
  test('a subclass inherits fields and methods, and peers read it as itself', () => {
    const scope = newCanvas()
    scope.root.shapes.push(new Circle({ width: 2, height: 3, dashed: true }))
    const [circle] = reload(scope, Canvas, [Circle]).root.shapes
    expect(circle).toBeInstanceOf(Circle)
    expect([circle.area, circle.dashed]).toEqual([6, true])
  })

  test('a subclass that the scope was not given is refused', () => {
    const { root } = open(Canvas)
    expect(() => root.shapes.push(new Circle())).toThrow("Add it to the scope's models")
  })

  test('everyday words work as field names', () => {
    const words = [
      'id',
      'url',
      'type',
      'name',
      'text',
      'parent',
      'children',
      'collection',
      'value',
      'data',
    ]
    const Wordy = model('Wordy', Object.fromEntries(words.map((word) => [word, t.string()])))
    const values = Object.fromEntries(words.map((word) => [word, word]))
    const scope = open(Wordy)
    scope.root.set(values)
    expect(reload(scope).root.toJSON()).toEqual(values)
  })

  test.each(['uuid', 'scope', 'set', 'detach', 'observeChange', 'constructor', 'toString', '$x'])(
    'a field cannot be named %s',
    (name) =>
      expect(() => model('Bad', { [name]: t.int() })).toThrow(`cannot have a field "${name}"`),
  )

  test.each([
    [() => Shape.extend('Bad', { x: t.int() }), 'already a member'],
    [() => Shape.extend('Bad', { area: t.int() }), 'already a member'],
    [() => model('Bad', { x: 5 }), 'Bad.x: expected a field'],
    [() => model('Bad', { x: t.int('a') }), 'Bad.x: expected an integer'],
    [() => model('Bad', { a: t.int(), b: t.int().renamedFrom('a') }), 'both stored as "a"'],
    [() => model('Bad', { x: t.list(() => Shape, [new Shape()]) }), 'must be a function'],
    [() => t.list(Shape), 'takes () => Class'],
    [() => t.list(t.text()), 'cannot hold a text'],
    [() => t.text().guarded(), 'cannot be .guarded()'],
    [() => t.enum([]), 'non-empty'],
    [() => newCanvas({ models: [model('Shape', {})] }), 'Two different classes'],
  ])('a faulty definition says what is wrong: %#', (define, message) => {
    expect(define).toThrow(message)
  })

  test('a class field that hides a model field is an error at first use', () => {
    class Bad extends model('Bad', { x: t.int() }) {
      x = 5
    }
    const message = 'Bad.x: a class field hides the model field'
    expect(() => new Scope({ name: 'a', root: Bad })).toThrow(message)
    expect(() => new Bad().observeChange(() => {})).toThrow(message)
    expect(() => (open(single(t.ref(() => Bad))).root.value = new Bad())).toThrow(message)
  })

  test('validate as a class field is an error, since it would never run', () => {
    class Bad extends model('Bad', { x: t.int() }) {
      override validate = () => ['wrong']
    }
    expect(() => open(Bad)).toThrow('Bad.validate: a class field would never run')
  })

  test('a typo in dependencies is an error', () => {
    class Source extends Shape.extend('Source', {}) {
      static dependencies = { area: ['widht'] }
    }
    class Property extends Shape.extend('Property', {}) {
      static dependencies = { aera: ['width'] }
    }
    expect(() => new Source()).toThrow('"area" names "widht", which is not a field')
    expect(() => new Property()).toThrow('"aera" is not a computed property')
  })

  test("a constructor runs when a stored object is first read, and its writes don't count then", () => {
    let made = 0
    class Counted extends model('Counted', { x: t.int() }) {
      #serial = ++made
      constructor(init) {
        super(init)
        this.x += 1
      }
      get serial() {
        return this.#serial
      }
    }
    const scope = open(model('Root', { all: t.list(() => Counted) }))
    scope.root.all.push(new Counted({ x: 1 }), new Counted({ x: 5 }))
    const loaded = reload(scope)
    const updates = updatesOf(loaded)
    expect([loaded.root.all.length, made]).toEqual([2, 2])
    expect([loaded.root.all[1].x, loaded.root.all[1].serial, made]).toEqual([6, 3, 3])
    expect(updates).toEqual([])
  })

  test('each object has a random version 4 uuid, or the one that it was given', () => {
    expect(new Shape().uuid).toMatch(
      /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/,
    )
    expect(new Shape()).not.toEqual(new Shape())
    const uuid = 'FFEEDDCC-BBAA-9988-7766-554433221100'
    expect(new Shape({ uuid }).uuid).toBe(uuid.toLowerCase())
    expect(() => new Shape({ uuid: 'abc' })).toThrow('expected a uuid, got "abc"')
  })

  test('a model and its containers print their content', () => {
    const { root } = newCanvas()
    root.set({ tags: ['a'], notes: 'b', shapes: [new Shape({ x: 7 })] })
    expect(inspect([root.tags, root.notes, root.likes])).toBe(`[ [ 'a' ], "b", 0 ]`)
    expect(inspect(root.shapes)).toMatch(/Shape {.*x: 7/s)
  })
})
