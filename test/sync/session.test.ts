import { once } from 'node:events'
import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { Session } from 'y-jetstream'
import { createNetwork } from 'y-jetstream/testing'
import { readSyncMessage } from 'y-protocols/sync'
import * as Y from 'yjs'
import { frame, startServer, syncedClient, tracked, updateFrame } from '../server/fixtures.js'
import { add, connect, labels, shopScope, simulate } from './fixtures.js'

test('sessions and a stock provider share a scope over real sockets', async () => {
  const server = await startServer()
  const [a, b] = [await connect(server), await connect(server)]
  const stock = shopScope()
  await syncedClient(server, 'shop', { doc: stock.doc })
  add(a, 'from a')
  await expect.poll(() => labels(stock)).toEqual(['from a'])
  add(stock, 'from stock')
  await expect.poll(() => labels(b)).toEqual(['from a', 'from stock'])
})

test('opening and reading a scope stores nothing', async () => {
  const { network, join } = simulate()
  const a = await join()
  expect(a.root.name).toBe('')
  await network.until(a.session.saved())
  expect(await network.store.list()).toEqual([])
})

test.each([3, 40, 3000])('%i edits in one turn travel as one message', async (count) => {
  const { network, server, join } = simulate()
  const [a, b] = [await join(), await join()]
  await network.settle()
  const before = server.metrics().messages
  for (let at = 0; at < count; at++) a.root.notes.insert(at, 'x')
  a.root.notes.delete(0, 1)
  await network.settle()
  expect(b.root.notes.toString()).toBe('x'.repeat(count - 1))
  expect(server.metrics().messages - before).toBe(1)
})

test('a lone edit is relayed and saved with no time passing', async () => {
  const { network, join } = simulate()
  const [a, b] = [await join(), await join()]
  await network.settle()
  a.root.name = 'now'
  await network.flush()
  expect([b.root.name, a.session.status.unsaved]).toEqual(['now', false])
})

describe('status', () => {
  test('follows the connection and the unsaved work', async () => {
    const { network, server } = simulate()
    const { session, link } = network.connect(server)
    const scope = shopScope()
    const seen = []
    session.onStatus.listen(() => {
      seen.push(session.status.connection + (session.status.unsaved ? ', unsaved' : ''))
    })
    await network.until(session.fetch(scope))
    scope.root.name = 'a'
    await network.settle()
    link.partition()
    scope.root.name = 'b'
    await network.settle()
    link.heal()
    await network.settle()
    expect(seen).toEqual([
      'connecting',
      'online',
      'online, unsaved',
      'online',
      'offline',
      'offline, unsaved',
      'online, unsaved',
      'online',
    ])
    expect(session.status).toBe(session.status)
  })

  test('is kept for each scope, and one refusal stops no other', async () => {
    const { network, join } = simulate({
      authorize: ({ scopeName }) => scopeName !== 'private' && { access: 'write' },
    })
    const a = await join()
    const denied = shopScope('private')
    await expect(network.until(a.session.fetch(denied))).rejects.toMatchObject({
      code: 'access-denied',
      message: 'The server refused scope "private": Access is denied',
    })
    expect(a.session.statusOf(denied)).toMatchObject({ connection: 'failed', access: null })
    expect(a.session.statusOf(a.scope)).toMatchObject({ connection: 'online', access: 'write' })
    expect(a.session.status.connection).toBe('failed')
    await a.session.release(denied)
    expect([a.session.status.connection, a.session.statusOf(denied)]).toEqual(['online', null])
  })
})

test('a released scope sends its last edits, hears no more, and can be fetched again', async () => {
  const { network, join } = simulate()
  const [a, b] = [await join(), await join()]
  add(a, 'last')
  await a.session.release(a.scope)
  await network.settle()
  add(b, 'later')
  await network.settle()
  expect([labels(a), labels(b)]).toEqual([['last'], ['last', 'later']])
  await network.until(a.session.fetch(a.scope))
  expect(labels(a)).toEqual(['last', 'later'])
})

test('disconnect keeps a session offline until connect', async () => {
  const { network, join } = simulate()
  const [a, b] = [await join(), await join()]
  a.session.disconnect()
  add(a, 'offline')
  const saved = tracked(a.session.saved())
  await network.advance(60_000)
  expect([labels(b), saved.state]).toEqual([[], 'pending'])
  a.session.connect()
  await network.flush()
  expect([labels(b), saved.state]).toEqual([['offline'], 'resolved'])
})

test('closing rejects what still waits, and leaves no timer', async () => {
  const { network, server } = simulate()
  const { session, link } = network.connect(server)
  const scope = shopScope()
  link.partition()
  const fetched = session.fetch(scope)
  scope.root.name = 'unsent'
  const saved = expect(session.saved()).rejects.toMatchObject({ code: 'session-closed' })
  await network.advance(1000)
  await session.close()
  await saved
  await expect(fetched).rejects.toMatchObject({ code: 'session-closed' })
  await expect(session.fetch(scope)).rejects.toMatchObject({ code: 'session-closed' })
  expect([network.clock.pendingTimers, scope.root.name]).toEqual([0, 'unsent'])
})

test('retries back off to a ceiling, and differ between clients', async () => {
  const network = createNetwork()
  const attempts = [[], []]
  for (const times of attempts) {
    const down = { accept: () => times.push(network.clock.now()) && null }
    network.connect(down, { backoff: { min: 100, max: 1600 } }).session.fetch(shopScope())
  }
  await network.advance(20_000)
  for (const times of attempts) {
    for (const [at, ceiling] of [100, 200, 400, 800, 1600, 1600, 1600].entries()) {
      expect(times[at + 1] - times[at]).toBeGreaterThanOrEqual(ceiling / 2)
      expect(times[at + 1] - times[at]).toBeLessThanOrEqual(ceiling)
    }
  }
  expect(attempts[0][3]).not.toBe(attempts[1][3])
})

test('a paused scope takes nothing in until it resumes, and still saves', async () => {
  const { network, join } = simulate()
  const [a, b] = [await join(), await join()]
  b.scope.pauseIncomingMessages()
  a.root.name = 'held'
  add(b, 'sent')
  await network.until(b.session.saved())
  await network.settle()
  expect([b.root.name, labels(a)]).toEqual(['', ['sent']])
  b.scope.resumeIncomingMessages()
  expect(b.root.name).toBe('held')
})

test('a damaged message from the server is reported, and the session recovers', async () => {
  const { network, server, join } = simulate()
  let toClient
  const tapped = {
    accept: (request, connection) => server.accept(request, (toClient = connection)),
  }
  const [a, b] = [await join({ to: tapped }), await join()]
  toClient.send(updateFrame(Uint8Array.of(9, 9, 9)))
  b.root.name = 'after'
  await network.settle()
  expect([a.errors, a.root.name]).toEqual([['bad-message'], 'after'])
})

test('misuse is named', async () => {
  expect(() => new Session({})).toThrow(/Expected a transport/)
  const { session } = await simulate().join()
  await expect(session.fetch({})).rejects.toThrow(/Expected a Scope, got an object/)
  await expect(session.saved(shopScope())).rejects.toThrow(/that this session has fetched/)
})

describe('against a plain y-websocket server', () => {
  async function plainServer() {
    const doc = new Y.Doc()
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
    onTestFinished(() => server.close())
    doc.on('update', (update) => server.clients.forEach((to) => to.send(updateFrame(update))))
    server.on('connection', (socket) => {
      socket.send(frame(0, 0, Y.encodeStateVector(doc)))
      socket.on('message', (message) => {
        const [decoder, reply] = [decoding.createDecoder(message), encoding.createEncoder()]
        if (decoding.readVarUint(decoder) !== 0) return
        encoding.writeVarUint(reply, 0)
        readSyncMessage(decoder, reply, doc, socket)
        if (encoding.length(reply) > 1) socket.send(encoding.toUint8Array(reply))
      })
    })
    await once(server, 'listening')
    return { url: `ws://127.0.0.1:${server.address().port}` }
  }

  test('a session syncs, and says that nothing can be confirmed', async () => {
    const server = await plainServer()
    const scope = shopScope()
    add(scope, 'before')
    const [a, b] = [await connect(server, { scope }), await connect(server)]
    add(a, 'after')
    await expect.poll(() => labels(b)).toEqual(['before', 'after'])
    await expect(a.session.saved()).rejects.toMatchObject({
      code: 'cannot-confirm',
      message: expect.stringMatching(/cannot confirm/),
    })
    const changeSet = scope.createAtomicChangeSet(() => void (a.root.qty = 1))
    expect([await changeSet.settled, changeSet.error.code]).toEqual(['reverted', 'cannot-confirm'])
  })
})

test('an edit goes to the others, and its author gets only the acknowledgement', async () => {
  const { network, server, join } = simulate()
  const [a, b] = [await join(), await join()]
  a.root.name = 'first'
  await network.flush()
  const before = server.metrics().sentBytes
  a.root.notes.insert(0, 'x'.repeat(10_000))
  await network.until(a.session.saved())
  expect(b.root.notes.toString()).toHaveLength(10_000)
  expect(server.metrics().sentBytes - before).toBeLessThan(11_000)
})
