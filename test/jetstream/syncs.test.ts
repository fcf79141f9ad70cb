import { describe, expect, test } from 'vitest'
import { arrayRemove, constraint, hasNewValue } from 'y-jetstream'
import { memoryStore } from 'y-jetstream/testing'
import { gated } from '../server/fixtures.js'
import {
  add,
  change,
  Flag,
  frameClient,
  joined,
  JS,
  modernClient,
  Pin,
  ROOT,
  skippingClock,
  startWall,
  stored,
  SWIFT,
  Wall,
} from './fixtures.js'

const codes = (replies) => replies.map(({ error }) => error?.code ?? 'ok')
const labels = (list) => list.map((pin) => pin.label)

async function wallWithPins(options = {}) {
  const server = await startWall(options)
  const uuids = await server.edit('wall', ({ root }) => {
    root.pins.push(new Pin({ label: 'a' }), new Pin({ label: 'b' }))
    return root.pins.map((pin) => pin.uuid)
  })
  return { server, a: uuids[0], b: uuids[1] }
}

describe('what an old client is sent', () => {
  const when = new Date('2017-07-14T02:40:00.500Z')
  const fill = ({ root }) => {
    root.pins.push(new Flag({ label: null, due: when, tint: '#ff3f7f3f' }))
    root.dates.push(when)
    root.notes.insert(0, 'Hi')
    root.visits.increment(2)
    root.scores.set('a', 1)
  }

  test('Swift gets seconds, its own subclasses, and no lists of values', async () => {
    const server = await startWall()
    await server.edit('wall', fill)
    const { state } = await joined(server, SWIFT)
    const { uuid } = state[1]
    const wall = { title: '', notes: 'Hi', visits: 2, price: 0, archive: [], focus: null }
    const flag = { label: null, size: 10, tint: 0xff3f7f3f, due: 1500000000.5, next: null }
    expect(state).toEqual([
      change(ROOT, { ...wall, pins: [uuid] }),
      add({ ...flag, waving: true }, 'Flag', uuid),
    ])
  })

  test('JS gets ISO dates, and a subclass as the class that its field names', async () => {
    const server = await startWall()
    await server.edit('wall', fill)
    const { state } = await joined(server, JS)
    expect(state[0].properties.dates).toEqual([when.toISOString()])
    const pin = { label: null, size: 10, tint: 0xff3f7f3f, due: when.toISOString(), next: null }
    expect(state[1]).toEqual(add(pin, 'Pin', state[1].uuid))
  })

  test('a change to nothing that it can see sends nothing', async () => {
    const { server, a } = await wallWithPins()
    const old = await joined(server)
    await server.edit('wall', ({ root }) => {
      root.scores.set('a', 1)
      root.pins[0].meta = { origin: 'changed' }
    })
    await server.edit('wall', ({ root }) => void (root.pins[0].size = 1))
    expect(await old.news()).toEqual([change(a, { size: 1 })])
  })

  test('each dialect reads the date that the other wrote', async () => {
    const { server, a } = await wallWithPins()
    const [swift, js] = [await joined(server, SWIFT), await joined(server, JS)]
    await js.sync([change(a, { due: '2020-09-13T12:26:40.250Z' })])
    expect(await swift.news()).toEqual([change(a, { due: 1600000000.25 })])
    await swift.sync([change(a, { due: -0.001 })])
    expect(await js.news()).toEqual([change(a, { due: '1969-12-31T23:59:59.999Z' })])
  })
})

describe('the option classes', () => {
  test('hides fields, and refuses writes to them', async () => {
    const classes = { Wall: ['title', 'pins'], Pin: ['label'] }
    const { server, a, b } = await wallWithPins({ protocol: { classes } })
    const old = await joined(server)
    expect(old.state).toEqual([
      change(ROOT, { title: '', pins: [a, b] }),
      add({ label: 'a' }, 'Pin', a),
      add({ label: 'b' }, 'Pin', b),
    ])
    expect(codes(await old.sync([change(a, { size: 1 })]))).toEqual(['unknown-field'])
  })

  test('hides objects, which a whole list or a null then leaves in place', async () => {
    const classes = { Wall: ['pins', 'focus'], Flag: ['label'] }
    const { server } = await wallWithPins({ protocol: { classes } })
    await server.edit('wall', ({ root }) => {
      root.pins.insert(1, new Flag({ label: 'seen' }))
      root.focus = root.pins[0]
    })
    const old = await joined(server)
    expect(old.state[0].properties).toEqual({ pins: [old.state[1].uuid], focus: null })

    const added = add({ label: 'new' }, 'Flag')
    await old.sync([added, change(ROOT, { pins: [added.uuid], focus: null })])
    expect(await stored(server, (root) => [labels(root.pins), root.focus.label])).toEqual([
      ['a', 'new', 'b'],
      'a',
    ])
  })

  test('a name that the schema lacks fails the fetch, and is logged', async () => {
    const server = await startWall({ protocol: { classes: { Wall: ['titel'] } } })
    const old = await frameClient(server)
    await old.create()
    expect((await old.fetch()).error.type).toBe('server-error')
    expect(server.log.join()).toContain('Wall.titel')
  })
})

describe('a sync', () => {
  test('takes upper-case uuids and forward references, and reaches the others only', async () => {
    const { server, a, b } = await wallWithPins()
    const [author, other] = [await joined(server), await joined(server)]
    const values = { label: 'c', size: 1, tint: 255 }
    const added = add(values)
    const uuid = added.uuid.toUpperCase()

    const replies = await author.sync([change(ROOT, { pins: [a, b, uuid] }), { ...added, uuid }])
    expect(replies).toEqual([{}, {}])
    expect(await other.news()).toEqual([
      add({ ...values, due: null, next: null }, 'Pin', added.uuid),
      change(ROOT, { pins: [a, b, added.uuid] }),
    ])
    await other.sync([change(a, { size: 2 })])
    expect(await author.news()).toEqual([change(a, { size: 2 })])
  })

  test('from Swift, an omitted value is null where Swift has nulls, and else the default', async () => {
    const server = await startWall()
    const old = await joined(server)
    const { uuid } = add({})
    const replies = await old.sync([
      { type: 'add', uuid, clsName: 'Pin' },
      change(ROOT, { pins: [uuid] }),
    ])
    expect(replies).toEqual([{ modifications: { size: 10 } }, {}])
    expect(await old.news()).toEqual([change(uuid, { tint: 0x102030ff })])
    expect(await stored(server, (root) => root.pins[0].label)).toBeNull()
  })

  test('is answered fragment by fragment unless it is atomic', async () => {
    const { server, a, b } = await wallWithPins()
    const old = await joined(server)
    const bad = add({ size: -1 })
    const fragments = (title) => [
      change(ROOT, { title }),
      change(a, { size: 'no' }),
      bad,
      change(b, { next: bad.uuid }),
    ]

    const whole = await old.sync(fragments('atomic'), { atomic: true })
    expect(codes(whole)).toEqual(Array(4).fill('invalid-value'))
    expect(await stored(server, (root) => root.title)).toBe('')
    const parts = await old.sync(fragments('loose'))
    expect(codes(parts)).toEqual(['ok', 'invalid-value', 'validation-failed', 'validation-failed'])
    expect(parts[1].error.message).toBe('Pin.size: expected a finite number, got "no"')
    expect(await stored(server, (root) => [root.title, root.pins[1].next])).toEqual(['loose', null])
  })

  test('keeps its place in line when only part of it is accepted', async () => {
    const { server, a } = await wallWithPins()
    const old = await joined(server)
    old.post([change(ROOT, { title: 'first' }), change(a, { size: -1 })])
    old.post([change(ROOT, { title: 'second' })])
    await old.next('ScopeSyncReply')
    await old.next('ScopeSyncReply')
    expect(await stored(server, (root) => root.title)).toBe('second')
  })

  test('names what is wrong with each fragment', async () => {
    const { server, a, b } = await wallWithPins()
    const old = await joined(server)
    const cases = [
      ['invalid-fragment', null],
      ['invalid-fragment', { type: 'remove', uuid: a, clsName: 'Pin' }],
      ['invalid-fragment', change('not a uuid', {})],
      ['unknown-class', add({}, 'pin')],
      ['no-parent', add({})],
      ['duplicate-uuid', add({}, 'Wall', b)],
      ['unknown-object', change(add({}).uuid, { size: 1 })],
      ['unknown-field', change(a, { meta: 1 })],
      ['unknown-field', change(a, JSON.parse('{"__proto__":1}'))],
      ['invalid-value', change(a, { size: null })],
      ['invalid-value', change(a, { label: { nested: true } })],
      ['invalid-value', change(a, { due: 'yesterday' })],
      ['invalid-value', change(a, { tint: -1 })],
      ['invalid-value', change(ROOT, { focus: ROOT })],
      ['invalid-value', change(ROOT, { archive: [7] })],
      ['invalid-value', change(ROOT, { notes: 7 })],
      ['dangling-reference', change(b, { next: add({}).uuid })],
      ['ok', { type: 'change', uuid: a, clsName: 'Pin' }],
    ]
    const before = await stored(server, (root) => root.scope.toFragments())
    const replies = await old.sync(cases.map(([, fragment]) => fragment))
    expect(codes(replies)).toEqual(cases.map(([code]) => code))
    expect(await stored(server, (root) => root.scope.toFragments())).toEqual(before)
  })

  test('after a refusal, Swift is sent every value that it may have taken back wrongly', async () => {
    const { server, a } = await wallWithPins()
    const old = await joined(server)
    await old.sync([change(ROOT, { title: 'kept' }), change(a, { size: -1 })])
    expect(await old.news()).toEqual([change(ROOT, { title: 'kept' }), change(a, { size: 10 })])
  })

  test("the JS client's revert erases nothing, however late it comes", async () => {
    const clock = skippingClock()
    const { server, a, b } = await wallWithPins({ clock })
    const old = await joined(server, JS)
    const bad = add({ size: -1 })
    await old.sync([bad, change(ROOT, { pins: [a, b, bad.uuid] })])
    await old.news()
    old.send({ type: 'Ping', index: 0, ack: 4, resendMissing: true })
    await old.next('Ping')
    clock.skip(1000)

    expect(await old.sync([change(ROOT, { pins: [] })])).toEqual([{}])
    expect(await stored(server, (root) => labels(root.pins))).toEqual(['a', 'b'])
    expect((await old.news()).map(({ uuid }) => uuid)).toEqual([a, b, ROOT])
  })

  test('passes check, with the user, and may write a guarded field', async () => {
    const server = await startWall({
      authorize: () => ({ access: 'confirm', user: 'ann' }),
      check: ({ scope, user }) => (scope.root.price > 5 ? [`${user} may ask 5 at most`] : []),
    })
    const [old, modern] = [await joined(server), await modernClient(server)]
    const [{ error }] = await old.sync([change(ROOT, { price: 6 })])
    expect(error).toMatchObject({ message: 'ann may ask 5 at most', code: 'check-failed' })
    expect(await old.sync([change(ROOT, { price: 5 })])).toEqual([{}])
    await expect.poll(() => modern.root.price).toBe(5)
  })

  test('is neither answered nor shown until it is stored', async () => {
    const gate = gated(memoryStore(), 'append')
    const { server } = await wallWithPins({ store: gate.store })
    const [author, other] = [await joined(server), await joined(server)]
    gate.isOpen = false
    author.post([change(ROOT, { title: 'durable' })])
    await expect.poll(() => gate.waiting.length).toBe(1)
    for (const client of [author, other]) {
      client.send({ type: 'Ping', index: 0, ack: 2, resendMissing: true })
      await client.next('Ping')
      expect(client.messages().at(-1).type).toBe('Ping')
    }
    gate.open()
    expect((await author.next('ScopeSyncReply')).fragmentReplies).toEqual([{}])
    expect(await other.news()).toEqual([change(ROOT, { title: 'durable' })])
  })

  test('for an unknown scope index fails every fragment', async () => {
    const old = await joined(await startWall())
    const replies = await old.sync([change(ROOT, {}), change(ROOT, {})], { scopeIndex: 7 })
    expect(replies.map(({ error }) => error.type)).toEqual(Array(2).fill('scope-index-not-found'))
  })
})

describe('a whole value that crosses another edit', () => {
  async function crossing(edit) {
    const { server, a, b } = await wallWithPins()
    await server.edit('wall', ({ root }) => root.notes.insert(0, 'one two'))
    const old = await joined(server, SWIFT, { isDeaf: true })
    await server.edit('wall', ({ root }) => void edit(root))
    await old.news()
    return { server, old, a, b }
  }

  test('keeps both edits of a list, and the client is sent the result', async () => {
    const { server, old, a, b } = await crossing((root) => root.pins.push(new Pin({ label: 'c' })))
    const mine = add({ label: 'd' })
    await old.sync([mine, change(ROOT, { pins: [mine.uuid, b] })])

    expect(await stored(server, (root) => labels(root.pins))).toEqual(['d', 'b', 'c'])
    const { pins } = (await old.news()).find(({ uuid }) => uuid === ROOT).properties
    expect(pins).toHaveLength(3)
    expect(pins).not.toContain(a)
  })

  test('keeps both edits of a text, and both increments', async () => {
    const { server, old } = await crossing((root) => {
      root.notes.insert(7, ' three')
      root.visits.increment(2)
    })
    const replies = await old.sync([change(ROOT, { notes: 'zero one two', visits: 1 })])
    expect(replies).toEqual([{}])
    const merged = { notes: 'zero one two three', visits: 3 }
    expect(await old.news()).toEqual([change(ROOT, merged)])
    expect(await stored(server, (root) => root.toJSON())).toMatchObject(merged)
  })

  test('wins in a plain field, and is sent back in case it was overwritten', async () => {
    const { old } = await crossing((root) => (root.title = 'theirs'))
    await old.sync([change(ROOT, { title: 'mine' })])
    expect(await old.news()).toEqual([change(ROOT, { title: 'mine' })])
  })

  test('is sent back if it crossed a value that was only restated', async () => {
    const { server, a, b } = await wallWithPins()
    const old = await joined(server, SWIFT, { isDeaf: true })
    await old.sync([change(ROOT, { pins: [a, b] }), change(a, { size: -1 })])
    await old.news()
    const mine = add({ label: 'c', size: 1, tint: 1 })
    await old.sync([mine, change(ROOT, { pins: [a, b, mine.uuid] })])
    expect(await old.news()).toContainEqual(change(ROOT, { pins: [a, b, mine.uuid] }))
  })

  test('removes no more than it must, when it returns to an older value', async () => {
    const { server, old, a, b } = await crossing((root) => root.pins.push(new Pin({ label: 'c' })))
    await server.edit('wall', ({ root }) => void root.pins.push(new Pin({ label: 'd' })))
    await old.news()
    await old.sync([change(ROOT, { pins: [a, b] })])
    expect(await stored(server, (root) => labels(root.pins))).toEqual(['a', 'b', 'd'])
  })

  test('removes what the client had seen', async () => {
    const { server, old, a, b } = await crossing((root) => root.pins.push(new Pin({ label: 'c' })))
    await old.sync([change(ROOT, { pins: [a, b] })])
    expect(await stored(server, (root) => labels(root.pins))).toEqual(['a', 'b'])
  })
})

describe('a procedure', () => {
  const procedures = {
    'Wall.rename': {
      constraints: [constraint('change', Wall, { title: hasNewValue })],
      prepare: async ({ fragments }) => fragments[0].properties.title.length,
      run({ scope, data }) {
        scope.root.title = scope.root.title.toUpperCase()
        scope.root.price = data
        scope.root.pins[0].due = new Date(1000)
      },
    },
    'Wall.drop': { constraints: [constraint('change', Wall, { pins: arrayRemove })] },
  }

  test('answers with modifications, and sends its other edits in a sync', async () => {
    const { server, a } = await wallWithPins({ procedures })
    const old = await joined(server)
    const options = { atomic: true, procedure: 'Wall.rename' }
    expect(await old.sync([change(ROOT, { title: 'four' })], options)).toEqual([
      { modifications: { title: 'FOUR', price: 4 } },
    ])
    expect(await old.news()).toEqual([change(a, { due: 1 })])
  })

  test('holds the fragments to its constraints', async () => {
    const { server, a, b } = await wallWithPins({ procedures })
    const old = await joined(server)
    const call = async (procedure, fragment) => codes(await old.sync([fragment], { procedure }))
    expect(await call('Wall.drop', change(ROOT, { pins: [b] }))).toEqual(['ok'])
    expect(await call('Wall.rename', change(b, { size: 1 }))).toEqual(['constraint-failed'])
    expect(await call('nothing', change(ROOT, { title: a }))).toEqual(['unknown-procedure'])
  })
})
