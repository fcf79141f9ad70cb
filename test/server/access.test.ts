import { describe, expect, test } from 'vitest'
import { createServer } from 'y-jetstream/server'
import { memoryStore } from 'y-jetstream/testing'
import {
  EMPTY_STEP_1,
  expectText,
  rawSocket,
  recordingLogger,
  startServer,
  stockClient,
  syncedClient,
  textOf,
  type,
  updateFrame,
  updateOf,
} from './fixtures.js'

const withToken = (token) => ({ params: { token } })
const byToken = ({ token }) => ['read', 'confirm', 'write'].includes(token) && { access: token }

describe('authorize', () => {
  test('is given the token, the name and the request', async () => {
    const calls = []
    const authorize = (call) => calls.push(call) && { access: 'write' }
    await syncedClient(await startServer({ authorize }), 'a b/c', withToken('x&y=z'))
    expect(calls).toMatchObject([
      { token: 'x&y=z', scopeName: 'a b/c', request: { headers: { upgrade: 'websocket' } } },
    ])
  })

  test.each(['read', 'confirm'])('with %s, a stock provider only receives', async (access) => {
    const server = await startServer({ authorize: byToken })
    const a = await syncedClient(server, 'room', withToken('write'))
    const viewer = stockClient(server, 'room', withToken(access))
    viewer.doc.getMap('map').set('before', 1)
    await viewer.synced
    viewer.doc.getMap('map').set('after', 1)
    type(a, 'from a')
    await expectText(viewer, 'from a')
    const { doc } = await syncedClient(server, 'room', withToken('write'))
    expect(doc.getMap('map').toJSON()).toEqual({})
  })

  test.each([
    [false, 'secret'],
    [{ access: 'write' }, 'secret!'],
  ])('holds everything back until it answers %j', async (grant, finalText) => {
    let answer
    const slow = new Promise((resolve) => (answer = resolve))
    const server = await startServer({ authorize: (call) => byToken(call) || slow })
    const owner = await syncedClient(server, 'room', withToken('write'))
    const { doc } = owner
    type(owner, 'secret')
    await expect.poll(() => server.metrics().appends).toBe(1)

    const stranger = await rawSocket(server, '/room?token=slow')
    const copy = (await syncedClient(server, 'room', withToken('read'))).doc
    const before = server.metrics().messages
    stranger.socket.send(EMPTY_STEP_1)
    stranger.socket.send(updateFrame(updateOf(() => type({ doc: copy }, '!'), copy)))
    await expect.poll(() => server.metrics().messages).toBeGreaterThanOrEqual(before + 3)
    expect([stranger.frames, textOf({ doc })]).toEqual([[], 'secret'])

    answer(grant)
    if (grant) await expect.poll(() => server.metrics().appends).toBe(2)
    else expect([(await stranger.closed).code, stranger.frames]).toEqual([4403, []])
    expect(textOf(await syncedClient(server, 'room', withToken('read')))).toBe(finalText)
  })

  test('loads no room for a client that it denies', async () => {
    const server = await startServer({ authorize: byToken })
    expect(await stockClient(server).closed).toEqual({ code: 4403, reason: 'Access is denied' })
    expect(server.metrics().roomLoads).toBe(0)
  })

  test.each([
    ['throws', ({ token }) => Promise.reject(new Error(`bad ${token}, ${encodeURI(token)}`))],
    ['returns true', () => true],
    ['names no known access', () => ({ access: 'admin' })],
    ['counts in seconds', () => ({ access: 'write', expiresAt: Date.now() / 1000 + 60 })],
  ])('that %s lets nobody in, and no token out', async (_, authorize) => {
    const logger = recordingLogger()
    const server = await startServer({ authorize, logger })
    const { closed, frames } = await rawSocket(server, '/room?token=hunter%202')
    expect([await closed, frames]).toEqual([
      { code: 4503, reason: 'Access could not be checked' },
      [],
    ])
    expect(logger.lines[0]).toMatch(/^error authorize failed/)
    expect(logger.lines.join()).not.toMatch(/hunter/)
  })

  test('is asked again by reauthorize, which cuts off those it now denies', async () => {
    const banned = new Set()
    const authorize = ({ token }) => !banned.has(token) && { access: 'write' }
    const server = await startServer({ authorize })
    const [a, b, c] = await Promise.all(
      ['a', 'b', 'c'].map((token) => syncedClient(server, 'room', withToken(token))),
    )
    banned.add('a')
    await server.reauthorize('room')
    a.doc.getMap('map').set('late', true)
    type(b, 'not for a')
    await expectText(c, 'not for a')
    expect((await a.closed).code).toBe(4403)
    expect([textOf(a), c.doc.getMap('map').size]).toEqual(['', 0])
    expect(server.metrics().refusedConnections).toBe(1)
  })
})

describe('with no authorize', () => {
  test.each([
    ['http://localhost:5173', true],
    ['http://127.0.0.1:8080', true],
    ['https://[::1]', true],
    ['https://example.com', false],
    ['http://localhost.example.com', false],
    ['http://127.0.0.1.example.com', false],
    ['null', false],
  ])('a page from %s is let in: %s', async (origin, isLetIn) => {
    const { socket, closed } = await rawSocket(await startServer(), '/room', { origin })
    const answered = new Promise((resolve) => socket.once('message', () => resolve(true)))
    socket.send(EMPTY_STEP_1)
    expect(await Promise.race([answered, closed.then(({ code }) => code)])).toBe(isLetIn || 4403)
  })

  test('the server binds to loopback, and beyond it only when told to', async () => {
    expect((await startServer()).url).toMatch(/^ws:\/\/127\.0\.0\.1:\d+$/)
    const open = createServer({ port: 0, host: '0.0.0.0', store: memoryStore() })
    await expect(open).rejects.toMatchObject({ code: 'unprotected-server' })
  })
})
