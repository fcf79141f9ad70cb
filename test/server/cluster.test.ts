import { describe, expect, onTestFinished, test } from 'vitest'
import { createNetwork, memoryBroker } from 'y-jetstream/testing'
import { holdAwareness } from '../../src/sync/awareness.js'
import { add, labels, Shop, simulate } from '../sync/fixtures.js'
import { gated } from './fixtures.js'

function cluster(count, options = () => ({}), network = createNetwork()) {
  const broker = memoryBroker()
  const nodes = Array.from({ length: count }, (_, at) =>
    simulate({ root: Shop, bus: () => broker.connect(), ...options(at) }, network),
  )
  const joinEach = async () => {
    const clients = []
    for (const { join } of nodes) clients.push(await join())
    return clients
  }
  return { network, broker, nodes, joinEach }
}

describe.each([
  ['a sound bus', () => false],
  ['a bus that loses half', (network) => network.clock.random() < 0.5],
  ['a bus that loses everything', () => true],
])('over %s', (_, isLost) => {
  function lossyCluster(count) {
    const made = cluster(count)
    made.broker.drop = () => isLost(made.network)
    return made
  }

  test('two servers store one new document at once, and a cold start has it all', async () => {
    const { network, nodes, joinEach } = lossyCluster(2)
    const clients = await joinEach()
    for (let round = 0; round < 100; round++) {
      clients.forEach((client, at) => add(client, `${at}.${round}`))
      await network.advance(7)
    }
    await network.settle()
    expect(labels(clients[0])).toHaveLength(200)
    expect(labels(clients[1])).toEqual(labels(clients[0]))
    expect(labels(await simulate({}, network).join())).toEqual(labels(clients[0]))
    expect(nodes.flatMap(({ logger }) => logger.lines)).toEqual([])
  })

  test('of 20 clients on three servers that race for 5 items, 5 get one', async () => {
    const { network, nodes } = lossyCluster(3)
    await nodes[0].server.edit('shop', ({ root }) => root.stock.increment(5))
    const clients = []
    for (let at = 0; at < 20; at++) clients.push(await nodes[at % 3].join())
    const buy = ({ scope, root }) => scope.createAtomicChangeSet(() => root.stock.increment(-1))
    const results = await network.until(Promise.all(clients.map((client) => buy(client).settled)))
    await network.settle()
    expect(results.filter((result) => result === 'completed')).toHaveLength(5)
    expect(new Set(clients.map(({ root }) => root.stock.value))).toEqual(new Set([0]))
  })

  test('a change that reaches two servers is applied once, and never shown twice', async () => {
    const network = createNetwork()
    const gate = gated(network.store.reopen(), 'append')
    const { nodes, broker } = cluster(2, (at) => (at ? {} : { store: () => gate.store }), network)
    broker.drop = () => isLost(network)
    const a = await nodes[0].join()
    const seen = new Set()
    a.scope.doc.on('update', () => queueMicrotask(() => seen.add(a.root.stock.value)))
    gate.isOpen = false
    a.root.stock.increment(1)
    await network.flush()
    a.link.endpoint = nodes[1].server
    a.link.drop()
    await network.until(a.session.saved())
    gate.open()
    await network.settle()
    expect([[...seen], (await nodes[0].join()).root.stock.value]).toEqual([[1], 1])
  })

  test('a client moves to a server that is behind, with guarded data that it lacks', async () => {
    const { network, nodes, joinEach } = lossyCluster(2)
    const [a, b] = await joinEach()
    a.root.qty = 4
    await network.until(a.session.saved())
    a.link.endpoint = nodes[1].server
    a.link.drop()
    add(a, 'moved')
    await network.until(a.session.saved())
    expect([a.errors, b.root.qty, labels(b)]).toEqual([[], 4, ['moved']])
  })

  test('compaction on one server ends the old copies on another', async () => {
    const { network, nodes, joinEach } = lossyCluster(2)
    const [, b] = await joinEach()
    add(b, 'kept')
    await network.until(b.session.saved())
    await network.until(nodes[0].server.compact('shop'))
    await network.settle()
    expect([b.errors, labels(await nodes[1].join())]).toEqual([['document-replaced'], ['kept']])
  })
})

test('an edit crosses before it is stored, and what builds on it survives its server', async () => {
  const network = createNetwork()
  const gate = gated(network.store.reopen(), 'append')
  const { nodes, joinEach } = cluster(2, (at) => (at ? {} : { store: () => gate.store }), network)
  await nodes[1].server.edit('shop', ({ root }) => void (root.name = 'created'))
  const [a, b] = await joinEach()
  gate.isOpen = false
  a.root.notes.insert(0, 'lent')
  await network.flush()
  b.root.notes.insert(4, ', and built on')
  await network.until(b.session.saved())
  await Promise.all([a.session.close(), b.session.close()])
  for (const { server } of nodes) server.crash()
  expect(`${(await simulate({}, network).join()).root.notes}`).toBe('lent, and built on')
})

test('a change that reaches its author inside a snapshot is not shown twice', async () => {
  const network = createNetwork()
  const gate = gated(network.store.reopen(), 'append')
  const { nodes, broker } = cluster(2, (at) => (at ? {} : { store: () => gate.store }), network)
  broker.drop = () => true
  await nodes[0].server.edit('shop', ({ root }) => void (root.name = 'created'))
  const [a, b] = [await nodes[0].join(), await nodes[0].join()]
  gate.isOpen = false
  a.root.stock.increment(1)
  await network.flush()

  // Its handshake reaches the second server, and the proposal that it sends again does not.
  a.link.endpoint = nodes[1].server
  a.link.held.up = true
  a.link.drop()
  while (a.session.status.connection !== 'online') {
    a.link.deliver('up')
    await network.advance(10)
  }
  b.root.name = 'x'.repeat(300_000)
  gate.open()
  await network.settle()
  expect([nodes[0].server.metrics().snapshots, a.root.name.length]).toEqual([1, 300_000])
  expect(a.root.stock.value).toBe(1)
})

test('presence crosses servers, to a latecomer too, and ends with its server', async () => {
  const { network, nodes } = cluster(2)
  const hold = async (node, name) => {
    const { awareness, release } = holdAwareness((await node.join()).scope.doc)
    onTestFinished(release)
    awareness.setLocalState({ name })
    await network.flush()
    return () => [...awareness.getStates().values()].map((state) => state.name).sort()
  }
  const [seenByA, seenByB] = [await hold(nodes[0], 'a'), await hold(nodes[1], 'b')]
  expect([seenByA(), seenByB()]).toEqual([
    ['a', 'b'],
    ['a', 'b'],
  ])
  nodes[0].server.crash()
  await network.advance(33_000)
  expect(seenByB()).toEqual(['b'])
})

test.each([
  ['at once', false],
  ['when the bus returns', true],
])('a revocation reaches another server %s', async (_, isBusDown) => {
  let isAllowed = true
  const authorize = () => isAllowed && { access: 'write' }
  const { network, broker, nodes } = cluster(2, () => ({ authorize }))
  const b = await nodes[1].join()
  broker.drop = () => isBusDown
  isAllowed = false
  await nodes[0].server.reauthorize('shop')
  if (isBusDown) broker.resubscribe()
  await network.flush()
  expect(b.errors).toEqual(['access-denied'])
})

test('a server hears nothing of rooms that it does not hold', async () => {
  const { network, broker, nodes } = cluster(2)
  const idle = nodes[1].server.metrics()
  const a = await nodes[0].join()
  add(a, 'elsewhere')
  await network.settle()
  expect([nodes[1].server.metrics(), broker.topics()]).toEqual([idle, ['servers', 'room/shop']])
  await a.session.close()
  await network.settle()
  expect(broker.topics()).toEqual(['servers'])
})
