import { describe, expect, test } from 'vitest'
import { arrayInsert, constraint, model, Scope, t } from 'y-jetstream'
import { createNetwork } from 'y-jetstream/testing'
import { add, connect, Item, labels, Shop, simulate } from '../sync/fixtures.js'
import { gated, intercept, startServer, tracked } from './fixtures.js'

const change = ({ scope }, edit, options) =>
  scope.createAtomicChangeSet(() => void edit(scope.root), options)
const restock = (client, count = 1) => change(client, (shop) => shop.stock.increment(count))
const check = ({ scope }) => (scope.root.qty < 0 ? ['qty is negative'] : [])

/** Every value that a client's stock shows, frame by frame. */
function watchStock({ scope, root }) {
  const seen = new Set([root.stock.value])
  root.observeChangeImmediately('stock', () => seen.add(root.stock.value))
  scope.doc.on('update', () => queueMicrotask(() => seen.add(root.stock.value)))
  return seen
}

test('a refused change reverts with its reason, reaches nobody, and holds nothing up', async () => {
  const { network, server, join } = simulate({ root: Shop, check })
  const [a, b] = [await join(), await join()]
  const seenByB = []
  b.scope.doc.on('update', () => seenByB.push(b.root.qty))
  const refused = change(a, (shop) => (shop.qty = -123456))
  a.root.name = 'ok'
  expect(a.root.qty).toBe(-123456)
  expect(await network.until(refused.settled)).toBe('reverted')
  expect([refused.error.errors, a.root.qty]).toEqual([['qty is negative'], 0])

  a.root.qty = 5
  await network.until(a.session.saved())
  expect([b.root.name, b.root.qty, seenByB.includes(-123456)]).toEqual(['ok', 5, false])
  const { entries } = await network.store.read('shop')
  expect(Buffer.concat(entries.map((entry) => entry.update)).includes('123456')).toBe(false)
  expect(server.metrics()).toMatchObject({ acceptedProposals: 1, refusedProposals: 1 })
})

test('of 20 clients that race for the last 5 items, 5 get one', async () => {
  const server = await startServer({ root: Shop })
  await server.edit('shop', ({ root }) => root.stock.increment(5))
  const clients = await Promise.all(Array.from({ length: 20 }, () => connect(server)))
  const buy = (client, at) =>
    change(client, (shop) => {
      shop.stock.increment(-1)
      add(client, `${at}`)
    }).settled
  const results = await Promise.all(clients.map(buy))
  const winners = results.flatMap((result, at) => (result === 'completed' ? [`${at}`] : []))
  expect(winners).toHaveLength(5)
  const expected = labels(await connect(server))
  expect(expected.toSorted()).toEqual(winners.toSorted())
  for (const client of clients) {
    await expect.poll(() => [client.root.stock.value, labels(client)]).toEqual([0, expected])
  }
})

test('nobody hears of a change before it is stored, and merged edits go on', async () => {
  const network = createNetwork()
  const gate = gated(network.store, 'append')
  const { server, join } = simulate({ root: Shop, store: () => gate.store }, network)
  await server.edit('shop', ({ root }) => void (root.name = 'open'))
  const [a, b] = [await join(), await join()]
  gate.isOpen = false
  const settled = tracked(restock(a).settled)
  const saved = tracked(a.session.saved())
  await network.settle()
  a.root.name = 'merged'
  await network.settle()
  const c = await join()
  expect([settled.state, saved.state]).toEqual(['pending', 'pending'])
  for (const { root } of [b, c]) expect([root.stock.value, root.name]).toEqual([0, 'merged'])
  gate.open()
  await network.until(saved.promise)
  expect([a, b, c].map(({ root }) => root.stock.value)).toEqual([1, 1, 1])
})

test('several in flight are decided in order, each on what came before', async () => {
  const { network, join } = simulate({ root: Shop, check })
  const [a, b] = [await join(), await join()]
  const item = new Item({ label: 'merged first' })
  a.root.items.push(item)
  const sets = [
    change(a, (shop) => (shop.qty = 1)),
    change(a, (shop) => (shop.qty = 2)),
    change(a, (shop) => (shop.qty = -1)),
    change(a, () => (item.label = 'confirmed'), { confirm: true }),
  ]
  const results = await network.until(Promise.all(sets.map((set) => set.settled)))
  expect(results).toEqual(['completed', 'completed', 'reverted', 'completed'])
  for (const client of [a, b]) expect([client.root.qty, labels(client)]).toEqual([2, ['confirmed']])
})

test('made offline they wait, and more than the server allows at once all arrive', async () => {
  const { network, server, join } = simulate({ root: Shop, limits: { pendingProposals: 4 } })
  const [a, b] = [await join(), await join()]
  a.link.partition()
  for (let count = 0; count < 30; count++) restock(a)
  await network.settle()
  expect([a.root.stock.value, b.root.stock.value, a.session.status.unsaved]).toEqual([30, 0, true])
  a.link.heal()
  await network.until(a.session.saved())
  expect([a.root.stock.value, b.root.stock.value]).toEqual([30, 30])
  expect(server.metrics().refusedConnections).toBe(0)
})

describe('a change is applied once, and never shown twice,', () => {
  const faults = {
    'when its answer is lost': ({ a }) => a.link.drop(),
    'when its answer is lost in a restart': ({ server }) => server.restart(),
    async 'when its answer is lost, and the log is folded meanwhile'({ a, b, network, server }) {
      a.link.partition()
      b.root.name = 'x'.repeat(300_000)
      await network.advance(100)
      expect(server.metrics().snapshots).toBe(1)
      server.restart()
      a.link.heal()
    },
  }
  test.each(Object.entries(faults))('%s', async (_, fault) => {
    const { network, server, join } = simulate({ root: Shop })
    const [a, b] = [await join(), await join()]
    const seen = watchStock(a)
    a.link.held.down = true
    const set = restock(a)
    await network.advance(100)
    expect(b.root.stock.value).toBe(1)
    await fault({ a, b, server, network })
    a.link.held.down = false
    await network.settle()
    expect([await set.settled, [...seen], b.root.stock.value]).toEqual(['completed', [0, 1], 1])
  })

  test('when it is still being stored as its author reconnects', async () => {
    const network = createNetwork()
    const gate = gated(network.store, 'append')
    const { join } = simulate({ root: Shop, store: () => gate.store }, network)
    const a = await join()
    const seen = watchStock(a)
    gate.isOpen = false
    const set = restock(a)
    await network.flush()
    a.link.drop()
    await network.settle()
    gate.open()
    await network.settle()
    expect([await set.settled, [...seen]]).toEqual(['completed', [0, 1]])
  })

  test('when every message comes twice', async () => {
    const { network, join } = simulate({ root: Shop })
    const a = await join()
    await network.settle()
    const seen = watchStock(a)
    restock(a)
    for (const direction of ['up', 'down']) {
      await network.idle()
      expect(a.link.duplicate(direction)).toBe(true)
      a.link.deliver(direction, 1)
    }
    await network.settle()
    expect([[...seen], (await join()).root.stock.value]).toEqual([[0, 1], 1])
  })

  test.each(['before', 'after'])('when each append fails once, %s it has worked', async (when) => {
    const network = createNetwork()
    let failures = 0
    const flaky = async (method, call, [, append]) => {
      if (method !== 'append' || append.expectedVersion !== failures) return call()
      failures++
      if (when === 'after') await call()
      throw new Error('The connection was lost')
    }
    const store = () => intercept(network.store.reopen(), flaky)
    const { server, join } = simulate({ root: Shop, store }, network)
    const a = await join()
    const seen = watchStock(a)
    expect(await network.until(restock(a).settled)).toBe('completed')
    await network.until(server.edit('shop', ({ root }) => root.stock.increment(10)))
    await network.settle()
    server.restart()
    expect([failures, [...seen], (await join()).root.stock.value]).toEqual([2, [0, 1, 11], 11])
  })
})

describe('a procedure', () => {
  const constraints = [constraint('add', Item), constraint('change', Shop, { items: arrayInsert })]
  const order = (client, label) =>
    change(client, () => add(client, label), { procedure: 'Shop.order' })
  const serving = (procedure, options = {}) =>
    simulate({
      root: Shop,
      authorize: ({ token }) => ({ access: 'write', user: token }),
      procedures: { 'Shop.order': { constraints, ...procedure } },
      ...options,
    })

  test('prepares, runs, and is checked, and all of it is one update', async () => {
    const calls = []
    const { network, join } = serving(
      {
        prepare: async (call) => calls.push(call) && 7,
        run: ({ scope, user, data }) => void scope.root.set({ name: user, qty: data }),
      },
      { check: ({ scope }) => void calls.push(scope.root.qty) },
    )
    const [a, b] = [await join({ token: 'ann' }), await join()]
    const states = []
    b.scope.doc.on('update', () => states.push([labels(b), b.root.name, b.root.qty]))
    expect(await network.until(order(a, 'tea').settled)).toBe('completed')
    expect(states).toEqual([[['tea'], 'ann', 7]])
    expect([a.root.name, a.root.qty]).toEqual(['ann', 7])
    expect(calls).toMatchObject([{ user: 'ann', proposalId: expect.any(String) }, 7])
    expect(calls[0].fragments.map(({ type }) => type).sort()).toEqual(['add', 'change'])
  })

  const decline = () => {
    throw new Error('card declined')
  }
  test.each([
    ['prepare throws', { prepare: async () => decline() }, /card declined/],
    [
      'run edits and throws',
      { run: ({ scope }) => scope.root.set({ qty: 9 }) && decline() },
      /declined/,
    ],
    ['run is async', { run: async () => {} }, /async/],
    ['run breaks a rule', { run: ({ scope }) => scope.root.stock.increment(-1) }, /sold out/],
    ['a constraint fails', { constraints: [constraints[0]], prepare: decline }, /constraint/i],
  ])('is refused whole when %s', async (_, procedure, reason) => {
    const { network, join } = serving(procedure)
    const a = await join()
    const set = order(a, 'tea')
    expect(await network.until(set.settled)).toBe('reverted')
    expect(set.error.errors.join()).toMatch(reason)
    for (const client of [a, await join()])
      expect([labels(client), client.root.qty]).toEqual([[], 0])
  })

  test.each(['Shop.nothing', 'constructor.name'])('named %s does not exist', async (procedure) => {
    const { network, join } = serving({})
    const set = change(await join(), (shop) => (shop.qty = 1), { procedure })
    await network.until(set.settled)
    expect(set.error.code).toBe('unknown-procedure')
  })

  test("that prepares slowly holds up only its author's later change sets", async () => {
    let finish
    const { network, join } = serving({ prepare: () => new Promise((done) => (finish = done)) })
    const [a, b] = [await join(), await join()]
    const sets = [order(a, 'tea'), restock(a), restock(b, 10)].map((set) => tracked(set.settled))
    await network.settle()
    expect(sets.map(({ state }) => state)).toEqual(['pending', 'pending', 'resolved'])
    finish()
    await network.settle()
    expect([labels(b), b.root.stock.value]).toEqual([['tea'], 11])
  })

  test('is not prepared again when its author reconnects meanwhile', async () => {
    const finishes = []
    const { network, join } = serving({ prepare: () => new Promise((done) => finishes.push(done)) })
    const a = await join()
    const set = order(a, 'tea')
    await network.flush()
    a.link.drop()
    await network.settle()
    expect(finishes).toHaveLength(1)
    finishes[0]()
    expect([await network.until(set.settled), labels(await join())]).toEqual(['completed', ['tea']])
  })
})

test('a server with no root says that it cannot confirm', async () => {
  const { network, join } = simulate()
  const set = restock(await join())
  expect([await network.until(set.settled), set.error.code]).toEqual(['reverted', 'no-schema'])
})

test('a field that the schema now guards keeps its value, and is confirmed from then on', async () => {
  class OldShop extends model('Shop', { qty: t.number(0) }) {}
  const before = simulate({ root: OldShop })
  const old = await before.join({ scope: new Scope({ name: 'shop', root: OldShop }) })
  old.root.qty = 7
  await before.network.until(old.session.saved())
  before.server.crash()

  const { network, join } = simulate({ root: Shop, check }, before.network)
  const a = await join()
  expect(a.root.qty).toBe(7)
  expect(await network.until(change(a, (shop) => (shop.qty = -1)).settled)).toBe('reverted')
  expect(await network.until(change(a, (shop) => (shop.qty = 8)).settled)).toBe('completed')
})

test.each([
  ['throws', () => JSON.parse('a secret')],
  ['is async', async () => []],
  ['returns false', () => false],
])('a check that %s refuses the change, and tells only the log why', async (_, faulty) => {
  const { network, join, logger } = simulate({ root: Shop, check: faulty })
  const set = restock(await join())
  await network.until(set.settled)
  expect(set.error.errors).toEqual(['The server could not check this change'])
  expect(logger.lines).toEqual([expect.stringMatching(/^error check failed/)])
})

describe('server.edit', () => {
  test('resolves once stored, with what the callback returned', async () => {
    const { server, join } = simulate({ root: (name) => (name === 'shop' ? Shop : undefined) })
    expect(await server.edit('shop', ({ root }) => (root.qty = 3))).toBe(3)
    server.restart()
    expect((await join()).root.qty).toBe(3)
    await expect(server.edit('other', () => {})).rejects.toMatchObject({ code: 'no-schema' })
  })

  test('stores nothing when it only reads, throws or is async', async () => {
    const { network, server } = simulate({ root: Shop })
    const problem = new Error('changed my mind')
    const throwing = ({ root }) => {
      root.qty = 1
      throw problem
    }
    await expect(server.edit('shop', throwing)).rejects.toBe(problem)
    await expect(server.edit('shop', async () => {})).rejects.toThrow(/sync/)
    expect(await server.edit('shop', ({ root }) => root.qty)).toBe(0)
    expect(await network.store.list()).toEqual([])
  })
})
