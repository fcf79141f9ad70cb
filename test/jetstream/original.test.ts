import * as prng from 'lib0/prng'
import { describe, expect, test, vi } from 'vitest'
import { Flag, modernClient, Pin, startWall, stored } from './fixtures.js'
import { oldPin, originalClient } from './original-client.js'

const oldLabels = (old, key = 'pins') => old.root.get(key).map((pin) => pin.get('label'))
const labels = (list) => list.map((pin) => pin.label)

async function pair(options) {
  const server = await startWall(options)
  const modern = await modernClient(server)
  modern.root.pins.push(new Pin({ label: 'a' }), new Pin({ label: 'b' }))
  await modern.session.saved()
  return { server, modern, old: await originalClient(server) }
}

describe('the original JS client beside a session', () => {
  test('each sees the edits of the other', async () => {
    const { modern, old } = await pair()
    expect(oldLabels(old)).toEqual(['a', 'b'])

    old.root.set('title', 'From the old')
    old.root.get('pins').push(oldPin({ label: 'c', tint: 0x11223380 }))
    await expect.poll(() => labels(modern.root.pins)).toEqual(['a', 'b', 'c'])
    expect(modern.root.title).toBe('From the old')
    expect(modern.root.pins[2].tint).toBe('#11223380')

    modern.root.pins[2].tint = '#abcdef'
    modern.root.notes.insert(0, 'Hello')
    modern.root.pins.remove(modern.root.pins[0])
    await expect.poll(() => oldLabels(old)).toEqual(['b', 'c'])
    expect(old.root.get('notes')).toBe('Hello')
    expect(old.root.get('pins').at(1).get('tint')).toBe(0xabcdefff)
    expect(old.outcomes).toEqual(['complete'])
  })

  test('dates keep their millisecond in both directions', async () => {
    const { modern, old } = await pair()
    const [up, down] = [new Date('2021-03-04T05:06:07.089Z'), new Date('1969-07-20T20:17:40.001Z')]
    old.root.get('pins').at(0).set('due', up)
    old.root.get('dates').push(up)
    modern.root.pins[1].due = down

    await expect.poll(() => modern.root.pins[0].due).toEqual(up)
    expect([...modern.root.dates]).toEqual([up])
    await expect.poll(() => old.root.get('pins').at(1).get('due')).toEqual(down)
    old.root.get('pins').at(0).set('due', null)
    await expect.poll(() => modern.root.pins[0].due).toBeNull()
  })

  test('what it leaves unset takes the default, or null in an optional field', async () => {
    const { modern, old } = await pair()
    const pin = oldPin({})
    old.root.get('pins').push(pin)

    await expect.poll(() => pin.get('size')).toBe(10)
    await expect.poll(() => modern.root.pins[2]?.toJSON()).toMatchObject({ label: null, size: 10 })
  })

  test('a refused value is taken back, and later edits go on', async () => {
    const { server, modern, old } = await pair()
    const pin = old.root.get('pins').at(0)
    pin.set('size', -1)
    await expect.poll(() => old.outcomes).toEqual(['error', 'complete'])
    expect(pin.get('size')).toBe(10)
    expect(await stored(server, (root) => root.pins[0].size)).toBe(10)

    pin.set('size', 3)
    await expect.poll(() => modern.root.pins[0].size).toBe(3)
  })

  test('a refused add does not empty the list, although the client takes it back that way', async () => {
    const { server, modern, old } = await pair()
    old.root.get('pins').push(oldPin({ label: 'bad', size: -1 }))
    await expect.poll(() => old.outcomes).toEqual(['error', 'complete'])

    expect(await stored(server, (root) => labels(root.pins))).toEqual(['a', 'b'])
    expect(oldLabels(old)).toEqual(['a', 'b'])
    old.root.get('pins').at(1).set('label', 'still live')
    await expect.poll(() => labels(modern.root.pins)).toEqual(['a', 'still live'])
    old.root.get('pins').reset([])
    await expect.poll(() => modern.root.pins.length).toBe(0)
  })

  test('a reader is refused once, and shows the scope as it is', async () => {
    const authorize = ({ token }) => ({ access: token === 'reader' ? 'read' : 'write' })
    const { server, modern } = await pair({ authorize })
    modern.root.focus = modern.root.pins[0]
    await modern.session.saved()
    const reader = await originalClient(server, '?token=reader')

    reader.root.set({ title: 'Mine', focus: reader.root.get('pins').at(1) })
    reader.root.get('pins').pop()
    await expect.poll(() => reader.outcomes).toEqual(['error', 'complete'])
    expect(oldLabels(reader)).toEqual(['a', 'b'])
    expect(reader.root.get('title')).toBe('')
    expect(reader.root.get('focus')).toBe(reader.root.get('pins').at(0))
  })

  test('a refused fetch reaches its callback', async () => {
    const server = await startWall({ authorize: () => false })
    expect((await originalClient(server)).error).toMatchObject({ type: 'access-denied' })
  })

  test('a subclass is shown as its base, and keeps what the client cannot see', async () => {
    const { modern, old } = await pair()
    const flag = new Flag({ label: 'flag', waving: false, meta: { kept: true } })
    modern.root.pins.push(flag)
    modern.root.scores.set('a', 1)
    await expect.poll(() => oldLabels(old)).toEqual(['a', 'b', 'flag'])

    const shown = old.root.get('pins').pop()
    await expect.poll(() => flag.scope).toBeNull()
    shown.set('label', 'back')
    old.root.get('archive').push(shown)
    await expect.poll(() => modern.root.archive[0]).toBe(flag)
    expect(flag.toJSON()).toMatchObject({ label: 'back', waving: false, meta: { kept: true } })
    expect(modern.root.scores.get('a')).toBe(1)
  })

  test('an object stays live when it is moved, and when one of its parents goes', async () => {
    const { modern, old } = await pair()
    const [a, b] = modern.root.pins
    const oldB = old.root.get('pins').at(1)
    a.next = b
    b.next = a
    await expect.poll(() => oldB.get('next')?.get('label')).toBe('a')

    modern.scope.createAtomicChangeSet(() => {
      b.next = null
      modern.root.pins.replace([])
      modern.root.archive.push(b)
    })
    await expect.poll(() => oldLabels(old, 'archive')).toEqual(['b'])
    expect(old.root.get('archive').at(0)).toBe(oldB)
    b.size = 7
    await expect.poll(() => oldB.get('size')).toBe(7)
  })

  test('it resumes when its address is given the session token', async () => {
    const { modern, old } = await pair()
    old.transport.url += `?x-jetstream-sessiontoken=${old.session._token}`
    old.transport._socket.terminate()
    old.root.set('title', 'Sent on return')
    modern.root.pins[0].label = 'missed'

    await expect.poll(() => modern.root.title).toBe('Sent on return')
    await expect.poll(() => oldLabels(old)).toEqual(['missed', 'b'])
  })

  test('a pin that is added just behind a late revert is kept', async () => {
    const { modern, old } = await pair()
    const push = (values) => old.root.get('pins').push(oldPin(values))
    const onChanges = (_, { syncFragments }) => {
      if (!syncFragments.some(({ properties }) => properties.pins?.length === 0)) return
      old.scope.removeListener('changes', onChanges)
      queueMicrotask(() => {
        push({ label: 'c' })
        old.scope._sendChanges()
      })
    }
    old.scope.on('changes', onChanges)
    push({ label: 'refused', size: -1 })

    await expect.poll(() => labels(modern.root.pins)).toEqual(['a', 'b', 'c'])
    modern.root.title = 'afterwards'
    await expect.poll(() => old.root.get('title')).toBe('afterwards')
    await expect.poll(() => oldLabels(old)).toEqual(['a', 'b', 'c'])
  })

  test.each([1, 2, 3])('racing edits lose no pin and converge (seed %i)', async (seed) => {
    const { modern, old } = await pair()
    const random = prng.create(seed)
    const expected = ['a', 'b']
    // The client itself discards a pin that an incoming list overwrites before it was sent.
    old.scope.on('changes', (_, { syncFragments }) => {
      const adds = syncFragments.filter(({ type }) => type === 'add')
      expected.push(...adds.map(({ properties }) => properties.label))
    })
    for (let step = 0; step < 40; step++) {
      const label = `pin ${step}`
      const roll = prng.int32(random, 0, 4)
      if (roll === 0) old.root.get('pins').push(oldPin({ label }))
      if (roll === 1) modern.root.pins.push(new Pin({ label }))
      if (roll === 1) expected.push(label)
      if (roll === 2) old.root.set('title', label)
      if (roll === 3) modern.root.title = label
      if (roll === 4) prng.oneOf(random, [...modern.root.pins]).size = step
      // The pauses are part of the case: they decide which messages cross.
      await new Promise((resolve) => setTimeout(resolve, prng.int32(random, 0, 12)))
    }

    const ofOld = (pin) => [pin.get('label'), pin.get('size')]
    await expect.poll(() => old.scope._changesQueued).toBe(false)
    await expect.poll(() => labels(modern.root.pins).sort()).toEqual(expected.sort())
    await expect
      .poll(() => JSON.stringify([old.root.get('title'), old.root.get('pins').map(ofOld)]))
      .toSatisfy((shown) => {
        const pins = modern.root.pins.map((pin) => [pin.label, pin.size])
        return shown === JSON.stringify([modern.root.title, pins])
      })
  })

  test.each([1, 2, 3])('racing moves, removals and refusals converge (seed %i)', async (seed) => {
    const { modern, old } = await pair()
    const { root } = modern
    const random = prng.create(seed)
    const anyOf = (list) => (list.length > 0 ? prng.oneOf(random, list.slice()) : null)
    const edits = [
      (label) => old.root.get('pins').push(oldPin({ label })),
      (label) => old.root.get('pins').push(oldPin({ label, size: -1 })),
      () => anyOf(old.root.get('pins'))?.set('size', prng.int32(random, -2, 5)),
      () => old.root.get('pins').splice(0, 1),
      () => old.root.set('visits', old.root.get('visits') + 1),
      (label) => root.pins.push(new Pin({ label })),
      () => void (root.focus = anyOf(root.pins)),
      () => root.pins.remove(anyOf(root.pins) ?? new Pin()),
      () => root.archive.push(...root.pins.splice(0, 1)),
      (label) => anyOf(root.archive)?.set({ label }),
      () => root.visits.increment(),
    ]
    for (let step = 0; step < 50; step++) {
      prng.oneOf(random, edits)(`pin ${step}`)
      await new Promise((resolve) => setTimeout(resolve, prng.int32(random, 0, 10)))
    }

    const describeWall = (read) => {
      const ofPin = (pin) => pin && `${read(pin, 'label')} of ${read(pin, 'size')}`
      return (wall) => ({
        pins: read(wall, 'pins').map(ofPin),
        archive: read(wall, 'archive').map(ofPin),
        focus: ofPin(read(wall, 'focus')),
        visits: read(wall, 'visits').value ?? read(wall, 'visits'),
      })
    }
    const ofOld = describeWall((object, key) => object.get(key))
    const ofModern = describeWall((object, key) => object[key])
    await vi.waitFor(() => expect(ofOld(old.root)).toEqual(ofModern(root)), { timeout: 10_000 })
  })
})
