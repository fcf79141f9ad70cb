import { expect, test } from 'vitest'
import { memoryStore } from 'y-jetstream/testing'
import * as Y from 'yjs'
import { startServer, stockClient, syncedClient, type } from '../server/fixtures.js'
import { add, connect, labels, Shop, shopScope, simulate } from './fixtures.js'

const seed = (scope) => ['a', 'b'].forEach((label) => add(scope, label))

test('a copy of a document that was discarded and seeded again is refused, and kept', async () => {
  const { network, server, join } = simulate({ root: Shop, store: memoryStore })
  await server.edit('shop', seed)
  const a = await join()
  a.link.partition()
  server.restart()
  await server.edit('shop', seed)
  a.link.heal()
  await network.settle()
  expect([a.errors, labels(a), labels(await join())]).toEqual([
    ['document-replaced'],
    ['a', 'b'],
    ['a', 'b'],
  ])
})

test('so is a stock provider that holds one', async () => {
  const servers = [await startServer({ root: Shop }), await startServer({ root: Shop })]
  for (const server of servers) await server.edit('shop', seed)
  const { doc, provider } = await syncedClient(servers[0], 'shop')
  provider.destroy()
  expect((await stockClient(servers[1], 'shop', { doc }).closed).code).toBe(4409)
  expect(labels(await connect(servers[1]))).toEqual(['a', 'b'])
})

test('an empty room adopts the epoch of its first writer, and is restored by it', async () => {
  const { network, server, join } = simulate({ store: memoryStore })
  const [a, b] = [await join(), await join()]
  seed(a)
  await network.settle()
  server.restart()
  await network.settle()
  expect([a.errors, b.errors, labels(await join())]).toEqual([[], [], ['a', 'b']])
})

test('compaction keeps the content, and tells old copies, connected or not', async () => {
  const { network, server, join } = simulate()
  const [a, offline] = [await join(), await join()]
  seed(a)
  for (let round = 0; round < 500; round++) add(a, 'churn')
  a.root.items.splice(2, 500)
  await network.settle()
  offline.link.partition()
  add(offline, 'mine')

  const { bytesBefore, bytesAfter } = await network.until(server.compact('shop'))
  expect(bytesAfter).toBeLessThan(bytesBefore / 10)
  offline.link.heal()
  await network.settle()
  expect([a.errors, offline.errors]).toEqual([['document-replaced'], ['document-replaced']])
  expect(labels(offline)).toEqual(['a', 'b', 'mine'])
  await expect(offline.session.saved()).rejects.toMatchObject({ code: 'document-replaced' })

  const fresh = await join()
  expect(fresh.scope.toFragments()).toEqual(a.scope.toFragments())
  add(fresh, 'c')
  await network.until(fresh.session.saved())
  server.restart()
  await network.settle()
  expect([fresh.errors, labels(await join())]).toEqual([[], ['a', 'b', 'c']])
})

test('a copy that never learned its epoch is known by its client ids, two epochs on', async () => {
  const server = await startServer()
  const old = shopScope()
  seed(old)
  const twin = shopScope()
  Y.applyUpdate(twin.doc, Y.encodeStateAsUpdate(old.doc))
  const a = await connect(server, { scope: twin })
  await a.session.saved()
  await server.compact('shop')
  await server.compact('shop')
  expect((await stockClient(server, 'shop', { doc: old.doc }).closed).code).toBe(4409)
})

test('a copy that began offline and never synced joins the new epoch', async () => {
  const { network, server, join } = simulate()
  const a = await join()
  a.root.notes.insert(0, 'old')
  await network.settle()
  await network.until(server.compact('shop'))
  const scope = shopScope()
  scope.root.name = 'newcomer'
  const b = await join({ scope })
  expect([b.errors, `${b.root.notes}`, b.root.name]).toEqual([[], 'old', 'newcomer'])
})

test('compaction refuses a missing room, and a plain Yjs document', async () => {
  const server = await startServer()
  await expect(server.compact('room')).rejects.toMatchObject({ code: 'no-such-scope' })
  type(await syncedClient(server), 'plain')
  await expect.poll(() => server.metrics().appends).toBe(1)
  await expect(server.compact('room')).rejects.toMatchObject({ code: 'cannot-compact' })
})
