import { describe, expect, test } from 'vitest'
import { jetstreamProtocol } from 'y-jetstream/jetstream'
import { memoryStore } from 'y-jetstream/testing'
import { gated } from '../server/fixtures.js'
import {
  change,
  frameClient,
  joined,
  ROOT,
  skippingClock,
  startWall,
  stored,
  SWIFT,
  Wall,
} from './fixtures.js'

const ping = (ack, resendMissing = false) => ({ type: 'Ping', index: 0, ack, resendMissing })
const retitle = (server, title) => server.edit('wall', ({ root }) => void (root.title = title))
const resume = (server, token) =>
  frameClient(server, { headers: { 'X-Jetstream-SessionToken': token } })

async function ending({ closed }) {
  const { code, reason } = await closed
  return { code, ...JSON.parse(reason || '{}') }
}

describe('fetching', () => {
  test('authorize sees the params of the connection, the session and the fetch', async () => {
    const asked = []
    const authorize = ({ token, scopeName, params }) => {
      asked.push({ token, scopeName, params })
      return scopeName === 'wall' && { access: 'write' }
    }
    const server = await startWall({ authorize })
    const headers = { 'X-Jetstream-Device': 'phone' }
    const old = await frameClient(server, { headers, query: '?x-jetstream-locale=fi' })
    await old.create(SWIFT, { token: 'secret', page: 1 })

    const error = { type: 'access-denied', message: 'Access is denied' }
    expect(await old.fetch('vault')).toMatchObject({ index: 1, replyTo: 1, scopeIndex: -1, error })
    expect(await old.fetch('wall', { page: 2 })).toMatchObject({ index: 2, scopeIndex: 0 })
    expect(asked[1]).toEqual({
      token: 'secret',
      scopeName: 'wall',
      params: { device: 'phone', locale: 'fi', token: 'secret', page: 2 },
    })
    expect(server.log.join()).not.toContain('secret')
  })

  test('a scope with no root class, or a bad name, is refused', async () => {
    const old = await frameClient(await startWall({ root: () => undefined }))
    await old.create()
    expect((await old.fetch('plain')).error.type).toBe('no-schema')
    expect((await old.fetch('..')).error.type).toBe('invalid-scope-name')
  })

  test('scopes share one count, and a second fetch does not double the news', async () => {
    const server = await startWall({ root: Wall })
    const old = await joined(server)
    expect((await old.fetch('other')).scopeIndex).toBe(1)
    expect((await old.fetch('wall')).scopeIndex).toBe(0)
    await retitle(server, 'once')
    await old.news()
    await server.edit('other', ({ root }) => void (root.title = 'elsewhere'))
    expect(await old.next('ScopeSync')).toMatchObject({ scopeIndex: 1, index: 8 })
    expect(old.messages().map(({ index }) => index)).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8])
  })

  test('a frame of several messages is taken in order, and a repeated index is ignored', async () => {
    const server = await startWall()
    const old = await frameClient(server)
    await old.create()
    const sync = (index, title) => {
      return { type: 'ScopeSync', index, scopeIndex: 0, fragments: [change(ROOT, { title })] }
    }
    old.send([sync(2, 'kept'), { type: 'ScopeFetch', index: 1, name: 'wall' }, sync(2, 'again')])
    await old.next('ScopeSyncReply')
    expect(await stored(server, (root) => root.title)).toBe('kept')
  })
})

describe('resuming', () => {
  test('each side gets what it missed, once', async () => {
    const server = await startWall()
    const [first, witness] = [await joined(server), await joined(server)]
    const visit = { type: 'ScopeSync', index: 2, scopeIndex: 0 }
    first.send({ ...visit, fragments: [change(ROOT, { visits: 1 })] })
    await witness.news()
    first.socket.terminate()
    await retitle(server, 'while away')
    await witness.news()

    const second = await resume(server, first.token)
    second.send(ping(2, true))
    await second.next('Ping')
    expect(JSON.parse(second.frames[0])).toEqual([
      ping(2, true),
      { type: 'ScopeSyncReply', index: 3, replyTo: 2, fragmentReplies: [{}] },
      { ...visit, index: 4, fragments: [change(ROOT, { title: 'while away' })] },
    ])
    second.send({ ...visit, fragments: [change(ROOT, { visits: 1 })] })
    second.index = 2
    await second.next('ScopeSyncReply')
    await second.sync([change(ROOT, { visits: 2 })])
    expect(await stored(server, (root) => root.visits.value)).toBe(2)
  })

  test('the token also goes in the query, and closes the earlier socket', async () => {
    const server = await startWall()
    const first = await joined(server)
    const second = await frameClient(server, { query: `?x-jetstream-sessiontoken=${first.token}` })
    second.send(ping(0, true))
    expect((await second.next('ScopeState')).index).toBe(2)
    expect((await ending(first)).code).toBe(4096)
  })

  test('a session that misses too much ends, and lets go of its room', async () => {
    const server = await startWall({ limits: { bufferedBytes: 2000 }, unloadAfter: 0 })
    const [away, acknowledging] = [await joined(server), await joined(server)]
    away.socket.terminate()
    for (let step = 0; step < 8; step++) {
      await retitle(server, String(step).repeat(500))
      acknowledging.send(ping((await acknowledging.next('ScopeSync')).index))
    }
    const refusal = await ending(await resume(server, away.token))
    expect(refusal).toMatchObject({ code: 4096, type: 'session-token-unrecognized' })
    expect(server.log.join()).toContain('limits.bufferedBytes is 2000')

    acknowledging.socket.send('the end')
    await expect.poll(() => server.metrics()).toMatchObject({ rooms: 0, connections: 0 })
  })
})

describe('time', () => {
  test('the server pings with what it has received, and expires a silent session', async () => {
    const clock = skippingClock()
    const server = await startWall({ clock, protocol: { sessionTimeout: 15_000 } })
    const old = await joined(server)
    clock.skip(10_000)
    expect(await old.next('Ping')).toEqual(ping(1))
    clock.skip(5000)
    expect((await ending(old)).code).toBe(4097)
  })

  test('a socket that never creates a session is closed', async () => {
    const clock = skippingClock()
    const silent = await frameClient(await startWall({ clock }))
    clock.skip(10_000)
    expect(await ending(silent)).toMatchObject({ code: 4096, type: 'session-establish-timedout' })
  })
})

describe('the end of a session', () => {
  test('comes with revoked access, and then its token is void', async () => {
    let grant: false | object = { access: 'write' }
    const server = await startWall({ authorize: () => grant })
    const old = await joined(server)
    grant = false
    await server.reauthorize('wall')
    expect(await ending(old)).toMatchObject({ code: 4096, type: 'access-denied' })
    expect((await ending(await resume(server, old.token))).type).toBe('session-token-unrecognized')
  })

  test('comes with compaction and shutdown, with the code that makes Swift start anew', async () => {
    const server = await startWall()
    await retitle(server, 'kept')
    const before = await joined(server)
    await server.compact('wall')
    expect((await ending(before)).code).toBe(4097)
    const after = await joined(server)
    expect(after.state[0].properties.title).toBe('kept')
    await server.close()
    expect((await ending(after)).code).toBe(4097)
  })

  test.each([
    ['text that is not JSON', '{"type":'],
    ['an empty frame', ''],
    ['a binary frame', Buffer.from('{}')],
    ['a number', '7'],
    ['an unknown type', '{"type":"ScopeLeave","index":2}'],
    ['a negative index', '{"type":"ScopeFetch","index":-1,"name":"wall"}'],
    ['fragments that are no array', '{"type":"ScopeSync","index":2,"scopeIndex":0,"fragments":1}'],
    ['an acknowledgement of the future', JSON.stringify(ping(99))],
    ['a long type in many bytes', JSON.stringify({ type: '"界'.repeat(200), index: 2 })],
  ])('comes with %s, for that client only', async (_, frame) => {
    const server = await startWall()
    const [bad, good] = [await joined(server), await joined(server)]
    bad.socket.send(frame)
    expect(await ending(bad)).toMatchObject({ code: 4096, type: 'bad-message' })
    expect(await good.sync([change(ROOT, { title: 'fine' })])).toEqual([{}])
  })

  test('comes before it begins, if the first message is another', async () => {
    const old = await frameClient(await startWall())
    old.send({ type: 'ScopeFetch', index: 1, name: 'wall' })
    expect(await ending(old)).toMatchObject({ code: 4096, type: 'unrecognized-handshake' })
  })
})

describe("the server's limits", () => {
  test('messageBytes', async () => {
    const old = await joined(await startWall({ limits: { messageBytes: 1000 } }))
    old.post([change(ROOT, { title: 'x'.repeat(1000) })])
    expect((await old.closed).code).toBe(1009)
  })

  test('documentBytes', async () => {
    const old = await joined(await startWall({ limits: { documentBytes: 2000 } }))
    const [{ error }] = await old.sync([change(ROOT, { title: 'x'.repeat(3000) })])
    expect(error.message).toContain('limits.documentBytes')
  })

  test('messagesPerSecond counts each message of a frame', async () => {
    const old = await joined(await startWall({ limits: { messagesPerSecond: 10 } }))
    old.send(Array(11).fill(ping(0)))
    expect((await ending(old)).message).toContain('limits.messagesPerSecond')
  })

  test('nesting', async () => {
    const old = await frameClient(await startWall({ limits: { nesting: 8 } }))
    const params = { deep: JSON.parse('['.repeat(8) + ']'.repeat(8)) }
    old.send({ type: 'SessionCreate', index: 0, version: SWIFT, params })
    expect((await ending(old)).message).toContain('limits.nesting')
  })

  test('pendingProposals', async () => {
    const gate = gated(memoryStore(), 'append')
    const old = await joined(
      await startWall({ store: gate.store, limits: { pendingProposals: 2 } }),
    )
    gate.isOpen = false
    for (const title of ['a', 'b', 'c']) old.post([change(ROOT, { title })])
    expect((await ending(old)).message).toContain('limits.pendingProposals')
    gate.open()
  })
})

test('bad options are refused', () => {
  expect(() => jetstreamProtocol({ classes: { Pin: 'label' } })).toThrow('option classes')
  expect(() => jetstreamProtocol({ sessionTimeout: 0 })).toThrow('option sessionTimeout')
})
