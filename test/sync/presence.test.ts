import { describe, expect, onTestFinished, test } from 'vitest'
import { Presence, Scope, t } from 'y-jetstream'
import { Canvas, Circle, Shape } from '../support/models.js'
import { thrownBy, turn } from '../support/peers.js'
import { shopScope, simulate } from './fixtures.js'

const FIELDS = { name: t.string(), selected: t.ref(() => Shape), group: t.list(() => Shape) }
const STATE_KEY = 'jetstream.state.1'
const MOTION_KEY = 'jetstream.motion.1'

const canvas = () => new Scope({ name: 'canvas', root: Canvas, models: [Circle] })
const states = (presence) => [...presence.peers.values()]
const names = (presence) => states(presence).map(({ name }) => name)

function present(scope, fields = FIELDS) {
  const presence = new Presence(scope, fields)
  onTestFinished(() => presence.close())
  return presence
}

/** Two clients who share one shape. */
async function pair(fields = FIELDS) {
  const { network, join } = simulate()
  const clients = [await join({ scope: canvas() }), await join({ scope: canvas() })]
  clients[0].root.shapes.push(new Shape())
  await network.flush()
  const [a, b] = clients.map((client) => ({
    ...client,
    shape: client.root.shapes[0],
    presence: present(client.scope, fields),
  }))
  await network.flush()
  return { network, a, b }
}

describe('state', () => {
  test('a peer reads what the writer reads, for every type', async () => {
    const { network, a, b } = await pair({
      when: t.date(),
      color: t.color(),
      photo: t.bytes(),
      point: t.json(null),
      tool: t.enum(['pen', 'hand']),
      tags: t.list(t.string()),
      scores: t.map(t.int()),
      x: t.number().optional(),
    })
    const values = {
      when: new Date(1_700_000_000_123),
      color: '#11223344',
      photo: new Uint8Array([0, 255]),
      point: { at: [1, 2] },
      tags: ['<b>', '\ud800'],
      scores: new Map([['__proto__', 1]]),
    }
    a.presence.set(values)
    await network.flush()
    expect(a.presence.local).toEqual({ ...values, tool: 'pen', x: null })
    expect([...b.presence.peers]).toEqual([[a.scope.doc.clientID, a.presence.local]])
  })

  test('a wrong value or key is refused, and nothing is set', () => {
    const presence = present(canvas())
    expect(thrownBy(() => presence.set({ name: 'Ann', selected: 5 }))).toMatchObject({
      code: 'invalid-value',
      message: 'Presence.selected: expected an instance of Shape or null, got 5',
    })
    expect(thrownBy(() => presence.set({ name: 'Ann', nmae: '' })).code).toBe('unknown-field')
    expect(thrownBy(() => presence.set(null)).code).toBe('invalid-value')
    expect(thrownBy(() => present(canvas(), { notes: t.text() })).code).toBe('invalid-schema')
    expect(presence.local.name).toBe('')
    presence.close()
    expect(thrownBy(() => presence.set({ name: 'Ann' })).code).toBe('presence-closed')
  })

  test('what did not change keeps its identity, and an equal value is no change', async () => {
    const { network, a, b } = await pair()
    a.presence.set({ group: [a.shape] })
    await network.flush()
    const [{ group }] = states(b.presence)
    let changes = 0
    b.presence.onChange.listen(() => changes++)
    a.presence.set({ name: 'Ann' })
    await network.flush()
    const { peers } = b.presence
    a.presence.set({ name: 'Ann' })
    a.shape.x = 1
    await network.flush()
    expect([changes, b.presence.peers === peers]).toEqual([1, true])
    expect(states(b.presence)[0].group).toBe(group)
  })

  test('the values of one turn are one message, and none enters the document', async () => {
    const { network, a } = await pair()
    a.link.held.up = true
    for (const name of ['A', 'An', 'Ann']) a.presence.set({ name })
    await network.idle()
    expect([a.link.pending('up'), a.session.status.unsaved]).toEqual([1, false])
  })

  test('two presences of a scope, and an editor binding, share one state', async () => {
    const { network, a, b } = await pair()
    const extra = present(a.scope, { mood: t.string('calm') })
    const reader = present(b.scope, { name: t.string(), mood: t.string('none') })
    a.presence.awareness.setLocalStateField('cursor', 3)
    a.presence.set({ name: 'Ann' })
    await network.flush()
    expect(states(reader)).toEqual([{ name: 'Ann', mood: 'calm' }])
    extra.close()
    await network.flush()
    expect(states(reader)).toEqual([{ name: 'Ann', mood: 'none' }])
    expect(reader.awareness.getStates().get(a.scope.doc.clientID).cursor).toBe(3)
  })

  test.each([5, 'text', [], null, { name: 7 }, { selected: 'no uuid' }, { group: {} }])(
    'a peer whose state is %j is left out until it is sound',
    async (malformed) => {
      const { network, a, b } = await pair()
      a.presence.awareness.setLocalState({ [STATE_KEY]: malformed, [MOTION_KEY]: malformed })
      await network.flush()
      expect(b.presence.peers.size).toBe(0)
      a.presence.awareness.setLocalState({ [STATE_KEY]: { name: 'Ann', newer: 1 } })
      await network.flush()
      expect(states(b.presence)).toEqual([{ name: 'Ann', selected: null, group: [] }])
    },
  )

  test("a field's checks apply to peers too", async () => {
    const validate = (name) =>
      name.length === 3 ? { value: name } : { issues: [{ message: 'no' }] }
    const { network, a, b } = await pair({ name: t.string().check({ '~standard': { validate } }) })
    expect(thrownBy(() => a.presence.set({ name: 'Anna' })).code).toBe('invalid-value')
    expect(names(b.presence)).toEqual([''])
    a.presence.awareness.setLocalState({ [STATE_KEY]: { name: 'Anna' } })
    await network.flush()
    expect(names(b.presence)).toEqual([])
  })
})

describe('references', () => {
  test("one reads as the peer's own object, from its arrival until its removal", async () => {
    const { network, a, b } = await pair()
    b.scope.pauseIncomingMessages()
    const circle = new Circle()
    a.root.shapes.push(circle)
    a.presence.set({ selected: circle, group: [a.shape, circle] })
    await network.flush()
    expect(states(b.presence)).toEqual([{ name: '', selected: null, group: [b.shape] }])

    let changes = 0
    b.presence.onChange.listen(() => changes++)
    b.scope.resumeIncomingMessages()
    await turn()
    expect(changes).toBe(1)
    expect(states(b.presence)[0].selected).toBe(b.root.shapes[1])

    circle.detach()
    expect(a.presence.local.selected).toBeNull()
    await network.flush()
    expect([changes, states(b.presence)[0].selected]).toEqual([2, null])
  })

  test('one to an object of another class reads as null', async () => {
    const { network, a, b } = await pair()
    a.presence.awareness.setLocalState({ [STATE_KEY]: { selected: a.root.uuid } })
    await network.flush()
    expect(states(b.presence)[0].selected).toBeNull()
  })
})

describe('coming and going', () => {
  test('after five reloads and a dropped connection, a client is listed once within a second', async () => {
    const { network, join } = simulate()
    const watcher = present((await join({ scope: canvas() })).scope)
    let client
    for (let load = 0; load <= 5; load++) {
      // A page that unloads says no goodbye.
      client?.link.partition()
      client = await join({ scope: canvas() })
      present(client.scope).set({ name: `load ${load}` })
      await network.flush()
    }
    client.link.drop()
    await network.advance(1000)
    expect(names(watcher)).toEqual(['load 5'])
  })

  test('closing leaves at once', async () => {
    const { network, a, b } = await pair()
    a.presence.close()
    await network.flush()
    expect([a.presence.peers.size, b.presence.peers.size]).toEqual([0, 0])
  })
})

describe('motion', () => {
  test('peers see each frame of a gesture, and their models change only at its end', async () => {
    const { network, a, b } = await pair()
    const seen = []
    b.presence.onMotion.listen((model) => seen.push([model.x, b.presence.motionOf(model)]))
    const { peers } = b.presence
    const drag = a.scope.beginGesture()
    for (const x of [10, 20]) {
      drag.update(() => a.shape.set({ x, color: '#00ff00', selected: true }))
      await network.flush()
    }
    drag.commit()
    await network.flush()
    expect(seen).toEqual([
      [0, { x: 10, color: '#00ff00' }],
      [0, { x: 20, color: '#00ff00' }],
      [20, null],
    ])
    expect(b.presence.peers).toBe(peers)
  })

  test.each(['cancelled', 'cut off'])('it ends when the gesture is %s', async (end) => {
    const { network, a, b } = await pair()
    const drag = a.scope.beginGesture()
    drag.update(() => (a.shape.x = 10))
    await network.flush()
    expect(b.presence.motionOf(b.shape)).toEqual({ x: 10 })
    if (end === 'cancelled') drag.cancel()
    else a.link.partition()
    await network.flush()
    expect([b.presence.motionOf(b.shape), b.shape.x]).toEqual([null, 0])
  })

  test('a malformed value is ignored', async () => {
    const { network, a, b } = await pair()
    a.scope.beginGesture().update(() => (a.shape.x = 10))
    await network.flush()
    const [key] = Object.keys(a.presence.awareness.getLocalState()[MOTION_KEY])
    a.presence.awareness.setLocalStateField(MOTION_KEY, { [key]: 'far', junk: 1 })
    await network.flush()
    expect(b.presence.motionOf(b.shape)).toBeNull()
  })

  test('a gesture too large for presence is shown in part, and the connection stays', async () => {
    const { network, a, b } = await pair()
    a.root.shapes.push(...Array.from({ length: 5000 }, () => new Shape()))
    a.scope.beginGesture().update(() => a.root.shapes.forEach((shape) => shape.set({ x: 1, y: 1 })))
    await network.flush()
    expect([a.errors, a.session.status.connection]).toEqual([[], 'online'])
    expect(b.presence.motionOf(b.shape)).toEqual({ x: 1, y: 1 })
  })

  test('a guarded value is not shown before it is confirmed', async () => {
    const { network, join } = simulate()
    const [a, b] = [await join({ scope: shopScope() }), await join({ scope: shopScope() })]
    const [, watcher] = [a, b].map(({ scope }) => present(scope, {}))
    a.scope.beginGesture().update(() => (a.root.qty = 3))
    await network.flush()
    expect([watcher.peers.size, watcher.motionOf(b.root)]).toEqual([1, null])
  })
})
