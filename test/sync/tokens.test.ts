import { expect, test } from 'vitest'
import { createNetwork } from 'y-jetstream/testing'
import { gated, startServer } from '../server/fixtures.js'
import { add, connect, labels, Shop, shopScope, simulate } from './fixtures.js'

const byToken = ({ token }) => ({ access: token })

/** A token is the time at which it expires. */
function withExpiringTokens() {
  const network = createNetwork()
  const authorize = ({ token }) =>
    Number(token) > network.clock.now() && { access: 'write', expiresAt: Number(token) }
  const token = () => {
    token.calls++
    return `${network.clock.now() + 1000}`
  }
  token.calls = 0
  return { ...simulate({ authorize }, network), token }
}

test('a token is sent inside the connection, and is in no URL', async () => {
  const seen = []
  const authorize = ({ token, request }) => seen.push([token, request.url]) && { access: 'write' }
  await connect(await startServer({ authorize }), { token: async (name) => `key to ${name}` })
  expect(seen).toEqual([['key to shop', '/shop']])
})

test('a reconnection gets a new token, and brings the offline edits', async () => {
  const { network, join, token } = withExpiringTokens()
  const a = await join({ token })
  a.link.partition()
  add(a, 'offline')
  await network.advance(2000)
  a.link.heal()
  await network.until(a.session.saved())
  expect([labels(await join({ token })), a.errors]).toEqual([['offline'], []])
})

test('a token is renewed before it expires, on the same connection', async () => {
  const { network, server, join, token } = withExpiringTokens()
  const a = await join({ token })
  await network.advance(5000)
  expect(token.calls).toBe(11)
  expect([a.session.status.connection, server.metrics().refusedConnections]).toEqual(['online', 0])
})

test('a token that is not renewed ends the connection, and a refusal ends the retries', async () => {
  const { network, server, join, token } = withExpiringTokens()
  const a = await join({ token: token() })
  await network.advance(60_000)
  expect([a.errors, a.session.status.connection]).toEqual([['access-denied'], 'failed'])
  expect(server.metrics().refusedConnections).toBe(2)
  add(a, 'stranded')
  await expect(a.session.saved()).rejects.toMatchObject({ code: 'access-denied' })
})

test('a token callback that fails is reported and tried again', async () => {
  const { join } = simulate({ authorize: byToken })
  const answers = [() => Promise.reject(new Error('offline')), () => 42, () => 'write']
  const a = await join({ token: () => answers.shift()() })
  expect([a.errors, a.session.status.connection]).toEqual([
    ['token-failed', 'token-failed'],
    'online',
  ])
})

test('a revoked client writes and hears no more, until it is let in again', async () => {
  const banned = new Set()
  const { network, server, join } = simulate({
    authorize: ({ token }) => !banned.has(token) && { access: 'write' },
  })
  const [a, b] = [await join({ token: 'a' }), await join({ token: 'b' })]
  banned.add('a')
  await server.reauthorize()
  a.root.name = 'after the ban'
  add(b, 'secret')
  await network.settle()
  expect([a.errors, labels(a), b.root.name]).toEqual([['access-denied'], [], ''])
  banned.clear()
  await network.until(a.session.fetch(a.scope))
  await network.settle()
  expect([labels(a), b.root.name]).toEqual([['secret'], 'after the ban'])
})

test('a viewer cannot write, keeps receiving, and has nothing unsaved', async () => {
  const { network, join } = simulate({ authorize: byToken })
  const [a, viewer] = [await join({ token: 'write' }), await join({ token: 'read' })]
  expect(() => (viewer.root.name = 'mine')).toThrow(expect.objectContaining({ code: 'read-only' }))
  add(a, 'news')
  await network.settle()
  viewer.link.drop()
  await network.settle()
  expect([labels(viewer), viewer.session.status.unsaved]).toEqual([['news'], false])
  await viewer.session.saved()
})

test('a viewer is not blamed for what a server relayed and then lost', async () => {
  const network = createNetwork()
  const gate = gated(network.store.reopen(), 'append')
  const stores = [gate.store, network.store]
  const { server, join } = simulate({ authorize: byToken, store: () => stores.shift() }, network)
  const [a, viewer] = [await join({ token: 'write' }), await join({ token: 'read' })]
  gate.isOpen = false
  add(a, 'lost')
  await a.session.close()
  await network.flush()
  server.restart()
  await network.settle()
  expect([labels(viewer), viewer.errors]).toEqual([['lost'], []])
  expect(viewer.session.status).toEqual({ connection: 'online', unsaved: false })
})

test('edits from before a client learns that it may only read wait for a better token', async () => {
  const { network, join } = simulate({ authorize: byToken })
  const scope = shopScope()
  add(scope, 'early')
  let token = 'read'
  const [a, b] = [await join({ scope, token: () => token }), await join({ token: 'read' })]
  await expect(a.session.saved()).rejects.toMatchObject({ code: 'read-only' })
  expect([a.errors, a.session.status.unsaved, labels(b)]).toEqual([['read-only'], true, []])
  token = 'write'
  await a.session.refreshToken()
  await network.settle()
  add(a, 'late')
  await network.until(a.session.saved())
  expect(labels(b)).toEqual(['early', 'late'])
})

test('with confirm access every edit goes before check', async () => {
  const check = ({ scope }) => (scope.root.name === 'rude' ? ['no'] : [])
  const { network, join } = simulate({ root: Shop, authorize: byToken, check })
  const [a, b] = [await join({ token: 'confirm' }), await join({ token: 'read' })]
  a.root.name = 'polite'
  await network.until(a.session.saved())
  a.root.name = 'rude'
  await network.until(a.session.saved())
  expect([a.root.name, b.root.name]).toEqual(['polite', 'polite'])
})

test.each([
  ['nothing', () => {}, false],
  ['next to what the server has deleted', (notes) => notes.delete(0, 1), true],
  ['elsewhere', (notes) => notes.delete(3, 1), true],
])('a copy that deleted %s knows, as a viewer, whether it is saved', async (_, edit, unsaved) => {
  const { network, join } = simulate({ authorize: byToken })
  const [a, b] = [await join({ token: 'write' }), await join({ token: 'write' })]
  a.root.notes.insert(0, 'abcdefgh')
  a.root.notes.delete(0, 2)
  await network.settle()
  await a.session.close()
  b.root.notes.delete(1, 1)
  edit(a.root.notes)
  await network.settle()
  const viewer = await join({ scope: a.scope, token: 'read' })
  expect(viewer.session.status.unsaved).toBe(unsaved)
  expect(viewer.errors).toEqual(unsaved ? ['read-only'] : [])
})
