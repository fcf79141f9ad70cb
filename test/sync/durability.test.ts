import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { lmdbStore } from 'y-jetstream/lmdb'
import { createNetwork, memoryStore } from 'y-jetstream/testing'
import { gated, intercept, startServer, temporaryFolder, tracked } from '../server/fixtures.js'
import { add, connect, labels, shopScope, simulate } from './fixtures.js'

function withSlowAppends() {
  const store = memoryStore()
  const gates = []
  const open = () => gates[gates.push(gated(store.reopen(), 'append')) - 1].store
  return { ...simulate({ store: open }), gate: gates[0] }
}

test('a write whose author leaves at once is there after a graceful restart', async () => {
  const folder = temporaryFolder()
  const server = await startServer({ store: lmdbStore(folder) })
  const a = await connect(server)
  add(a, 'last words')
  void a.session.close()
  await server.close()
  const restarted = await startServer({ store: lmdbStore(folder) })
  expect(labels(await connect(restarted))).toEqual(['last words'])
})

test('every write reported as saved is there after a kill', async () => {
  const folder = temporaryFolder()
  const script = `
    import { lmdbStore } from './adapters/lmdb/index.ts'
    import { createServer } from './src/server/index.ts'
    console.log((await createServer({ port: 0, store: lmdbStore(process.argv[1]) })).url)`
  const flags = ['--import', 'tsx', '--input-type=module', '--eval', script, folder]
  const child = spawn(process.execPath, flags, { stdio: ['ignore', 'pipe', 'inherit'] })
  onTestFinished(() => child.kill('SIGKILL'))
  const a = await connect({ url: `${(await once(child.stdout, 'data'))[0]}`.trim() })
  for (const label of 'abcde') {
    add(a, label)
    await a.session.saved()
  }
  a.root.items.splice(0, 1)
  await a.session.saved()
  child.kill('SIGKILL')
  await once(child, 'exit')
  const restarted = await startServer({ store: lmdbStore(folder) })
  expect(labels(await connect(restarted))).toEqual([...'bcde'])
})

test('an edit made during a slow save is seen by a newcomer, and after a restart', async () => {
  const { network, server, join, gate } = withSlowAppends()
  const a = await join()
  gate.isOpen = false
  add(a, 'first')
  await network.advance(100)
  add(a, 'second')
  await a.session.close()
  await network.advance(10_000)
  gate.letOneThrough()
  await network.advance(10_000)
  expect(gate.waiting).toHaveLength(1)
  const b = await join()
  expect(labels(b)).toEqual(['first', 'second'])
  await b.session.close()
  gate.open()
  await network.settle()
  server.restart()
  expect(labels(await join())).toEqual(['first', 'second'])
})

test('a deletion is not saved until the store has it, even across a reconnection', async () => {
  const { network, join, gate } = withSlowAppends()
  const [a, b] = [await join(), await join()]
  a.root.notes.insert(0, 'abc')
  await network.until(a.session.saved())
  gate.isOpen = false
  a.root.notes.delete(0, 1)
  const saved = tracked(a.session.saved())
  await network.settle()
  a.link.drop()
  await network.settle()
  expect([saved.state, a.session.status.unsaved, `${b.root.notes}`]).toEqual([
    'pending',
    true,
    'bc',
  ])
  gate.open()
  await network.settle()
  expect([saved.state, a.session.status.unsaved]).toEqual(['resolved', false])
})

test('an old edit that comes again does not take back the acknowledgement of a newer one', async () => {
  const { network, join } = simulate()
  const a = await join()
  await network.settle()
  for (const label of ['first', 'second']) {
    add(a, label)
    await network.idle()
  }
  a.link.duplicate('up')
  await network.settle()
  expect(a.session.status.unsaved).toBe(false)
})

test('a failing store is retried, and nothing is acknowledged meanwhile', async () => {
  const store = memoryStore()
  let isFull = true
  const open = () =>
    intercept(store.reopen(), async (method, call) => {
      if (method === 'append' && isFull) throw new Error('No space left on device')
      return call()
    })
  const { network, server, join, logger } = simulate({ store: open })
  const a = await join()
  add(a, 'kept')
  const saved = tracked(a.session.saved())
  await network.advance(60_000)
  expect([saved.state, server.metrics().failingStoreCalls]).toEqual(['pending', 1])
  expect(logger.lines[0]).toMatch(/^warn The store failed.*No space left/)
  isFull = false
  await network.until(saved.promise)
  await a.session.close()
  server.restart()
  expect(labels(await join())).toEqual(['kept'])
})

test('closing on a store that keeps failing says so', async () => {
  const fail = (method, call) => (method === 'append' ? Promise.reject(new Error('no')) : call())
  const { network, server, join } = simulate({ store: () => intercept(memoryStore(), fail) })
  const a = await join()
  add(a, 'unsaved')
  await network.flush()
  await expect(network.until(server.close())).rejects.toMatchObject({ code: 'store-failed' })
  expect(a.session.status.unsaved).toBe(true)
})

test('what a crash lost is sent again, by any client that has it', async () => {
  const { network, server, join, gate } = withSlowAppends()
  const [a, b] = [await join(), await join()]
  gate.isOpen = false
  add(a, 'relayed, never stored')
  await network.flush()
  await a.session.close()
  server.restart()
  await network.settle()
  await b.session.close()
  expect(labels(await join())).toEqual(['relayed, never stored'])
})

test('1,000 rooms whose first calls fail lose nothing, and leave no room or timer', async () => {
  const network = createNetwork()
  const failed = new Set()
  const failFirst = async (method, call, [name]) => {
    if (!['read', 'append'].includes(method) || failed.has(method + name)) return call()
    failed.add(method + name)
    throw new Error('Not this time')
  }
  const store = () => intercept(network.store.reopen(), failFirst)
  const { server } = simulate({ store }, network)
  const names = Array.from({ length: 1000 }, (_, at) => `room ${at}`)
  const [{ session }, { session: impatient }] = [network.connect(server), network.connect(server)]

  const scopes = names.map(shopScope)
  const fetched = Promise.all(scopes.map((scope) => session.fetch(scope)))
  for (const name of ['room 0', 'room 1', 'abandoned']) impatient.fetch(shopScope(name))
  await network.flush()
  await impatient.close()
  await network.until(fetched)
  for (const scope of scopes) scope.root.name = scope.name
  await session.close()
  await network.settle()
  expect(server.metrics()).toMatchObject({ rooms: 0, connections: 0, storeErrors: 2001 })
  expect(network.clock.pendingTimers).toBe(0)

  const reader = network.connect(server).session
  const copies = names.map(shopScope)
  await network.until(Promise.all(copies.map((scope) => reader.fetch(scope))))
  expect(copies.map((scope) => scope.root.name)).toEqual(names)
})

test.each([
  ['is stored', ({ link }) => (link.held.up = false), 'resolved'],
  ['is released', ({ session, scope }) => session.release(scope), 'rejected'],
])('saved, called by a Yjs observer, waits until its edit %s', async (_, end, state) => {
  const { network, join } = simulate()
  const a = await join()
  const text = a.root.notes.y
  await network.until(a.session.saved())
  a.link.held.up = true
  let saving
  text.observe(() => (saving = tracked(a.session.saved())))
  text.insert(0, 'typed')
  await network.flush()
  expect(saving.state).toBe('pending')
  end(a)
  await network.flush()
  expect(saving.state).toBe(state)
})

test('a wait that begins as its scope is released is rejected', async () => {
  const { network, join } = simulate()
  const a = await join()
  let saving
  a.root.notes.y.observe(() => (saving = tracked(a.session.saved())))
  a.root.notes.y.insert(0, 'typed')
  void a.session.release(a.scope)
  await network.flush()
  await expect(saving.promise).rejects.toMatchObject({ code: 'scope-released' })
})

test.each(['append', 'heads'])(
  'a store whose %s times out counts as failing throughout',
  async (slow) => {
    const network = createNetwork()
    let isDown = false
    const store = intercept(network.store.reopen(), async (method, call) => {
      if (method !== slow || !isDown) return call()
      await new Promise((resolve) => network.clock.after(10_000, resolve))
      throw new Error('No answer')
    })
    const { server, join } = simulate({ store: () => store }, network)
    const a = await join()
    isDown = true
    add(a, 'waits')
    await network.advance(15_000)
    expect(server.metrics().failingStoreCalls).toBe(1)
    isDown = false
    await network.advance(15_000)
    expect(server.metrics().failingStoreCalls).toBe(0)
  },
)
