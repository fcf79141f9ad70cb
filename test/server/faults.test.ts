import { expect, test } from 'vitest'
import { createNetwork, memoryBroker } from 'y-jetstream/testing'
import { add, labels, Shop, simulate } from '../sync/fixtures.js'
import { intercept } from './fixtures.js'

const SEEDS = Number(process.env.FAULT_SEEDS ?? 10)
const STEPS = 80

/** Slow, and failing either before or after a call has taken effect. */
function unreliable(store, { clock }, weather) {
  const pause = () => new Promise((resolve) => clock.after(clock.random() ** 4 * 200, resolve))
  const misbehave = async () => {
    await pause()
    if (weather.isBad && clock.random() < 0.1) throw new Error('The connection was lost')
  }
  return intercept(store, async (method, call) => {
    if (method === 'close') return call()
    await misbehave()
    const result = await call()
    await misbehave()
    return result
  })
}

async function run(seed) {
  const network = createNetwork({ seed })
  const random = () => network.clock.random()
  const pick = (items) => items[Math.floor(random() * items.length)]
  const weather = { isBad: true }
  const broker = memoryBroker()
  broker.drop = () => weather.isBad && random() < 0.3
  const options = {
    root: Shop,
    store: () => unreliable(network.store.reopen(), network, weather),
    bus: () => broker.connect(),
    procedures: {
      'Shop.slow': { prepare: () => new Promise((go) => network.clock.after(40, go)) },
    },
  }
  const nodes = [simulate(options, network), simulate(options, network), simulate(options, network)]
  const clients = []
  for (const at of [0, 0, 1, 2]) clients.push(await nodes[at].join())

  // Each confirmed change adds an item and one to the stock, so the two must always agree.
  const faults = []
  const confirmedIn = (client) => labels(client).filter((label) => label.startsWith('c'))
  for (const client of clients) {
    client.root.observeChangeImmediately('stock', () => {
      if (client.root.stock.value !== confirmedIn(client).length) faults.push('counted twice')
    })
  }
  const [made, saved] = [[], []]
  const write = (client, label, edit) => {
    edit()
    made.push(label)
    const record = () => saved.push(label)
    client.session.saved().then(record, () => {})
  }
  const confirm = (procedure) => (client, step) =>
    write(client, `c${step}`, () => {
      const edit = () => {
        add(client, `c${step}`)
        client.root.stock.increment(1)
      }
      client.scope.createAtomicChangeSet(edit, { procedure })
    })
  const merge = (client, step) => write(client, `m${step}`, () => add(client, `m${step}`))
  const actions = [
    ...[merge, merge, merge, confirm(), confirm(), confirm('Shop.slow')],
    ({ link }) => link.drop(void (link.endpoint = pick(nodes).server)),
    ({ link }) => link.duplicate(pick(['up', 'down'])),
    ({ link }) => (link.held[pick(['up', 'down'])] = random() < 0.3),
    ({ root }, step) => random() < 0.2 && (root.name = `${step}`.padEnd(150_000)),
    () => random() < 0.3 && pick(nodes).server.restart(),
  ]

  const coldStart = async () => {
    const { server, join } = simulate({}, network)
    const reader = await join()
    await reader.session.close()
    server.crash()
    return reader
  }
  for (let step = 0; step < STEPS; step++) {
    pick(actions)(pick(clients), step)
    await (random() < 0.4 ? network.idle() : network.advance(random() * 150))
    if (step % 20 !== 19) continue
    const promised = [...saved]
    expect(labels(await coldStart())).toEqual(expect.arrayContaining(promised))
  }

  weather.isBad = false
  for (const { link } of clients) Object.assign(link.held, { up: false, down: false })
  await network.until(Promise.all(clients.map(({ session }) => session.saved())))
  await network.settle()
  const fresh = await coldStart()
  expect(labels(fresh).toSorted()).toEqual(made.toSorted())
  expect(fresh.root.stock.value).toBe(confirmedIn(fresh).length)
  for (const { scope } of clients) expect(scope.toFragments()).toEqual(fresh.scope.toFragments())
  expect([...faults, ...clients.flatMap(({ errors }) => errors)]).toEqual([])
  const lines = nodes.flatMap(({ logger }) => logger.lines)
  expect(lines.filter((line) => line.startsWith('error'))).toEqual([])

  await Promise.all(clients.map(({ session }) => session.close()))
  await network.advance(10_000)
  expect(network.clock.pendingTimers).toBe(0)
}

test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
  'three servers on a bad store and bus keep every edit, once (seed %i)',
  run,
)
