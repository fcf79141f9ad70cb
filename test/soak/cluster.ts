// Three server processes on PostgreSQL and Redis, under load and faults. See docs/testing.md.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import * as prng from 'lib0/prng'
import { daemon, freePort, PASSWORD, startPostgres, startRedis } from '../cluster/services.js'
import { startWire } from '../cluster/wire.js'
import { Clients } from './cluster-clients.js'

const SERVERS = 3
const FAULTS_PER_ROUND = 10
const CONVERGENCE_LIMIT = 5000
const LONGEST_WAIT = 60_000

const { values } = parseArgs({
  options: { faults: { type: 'string', default: '50' }, seed: { type: 'string', default: '1' } },
})
const [faultCount, seed] = [values.faults, values.seed].map(Number)
assert.ok(Number.isInteger(faultCount) && faultCount > 0, '--faults takes a whole number above 0')
assert.ok(Number.isInteger(seed), '--seed takes a whole number')

// The plan has a generator of its own, so that a seed gives the same faults whatever the timing.
const [plan, chance] = [prng.create(seed), prng.create(seed + 1)]
const pause = (least, most) => sleep(prng.int32(chance, least, most))

const cleanUps = []
async function cleanUp() {
  for (const task of cleanUps.splice(0).reverse()) await task()
}
let hasFailed = false
async function fail(error) {
  if (hasFailed) return
  hasFailed = true
  console.error(`Failed with --seed ${seed}:`, error)
  await cleanUp()
  process.exit(1)
}
process.on('uncaughtException', fail).on('SIGINT', fail).on('SIGTERM', fail)

async function open(starting) {
  const resource = await starting
  cleanUps.push(resource.dispose ?? resource.close)
  return resource
}

async function startNode() {
  const toPostgres = await open(startWire(postgres.port))
  const toRedis = await open(startWire(redis.port))
  const port = await freePort()
  const script = fileURLToPath(new URL('cluster-server.ts', import.meta.url))
  const urls = [postgres.urlAt(toPostgres.port), redis.urlAt(toRedis.port)]
  const args = ['--import', 'tsx', script, `${port}`, ...urls]
  const server = daemon(process.execPath, args, { ready: /Listening/ })
  await server.start()
  cleanUps.push(() => server.stop())
  return { port, server, toPostgres, toRedis }
}

const postgres = await open(startPostgres())
const redis = await open(startRedis())
const nodes = await Promise.all(Array.from({ length: SERVERS }, startNode))
// Like a balancer with no health checks, it picks any server for each connection.
const balancer = await open(startWire(() => prng.oneOf(chance, nodes).port))

async function restart(service, signal) {
  await service.stop(signal)
  await pause(0, 1000)
  await service.start()
}

/** For a while before the cut, requests take effect and their answers are lost. */
async function cut(wire) {
  wire.loseAnswers()
  await pause(0, 500)
  wire.cut()
  await pause(0, 1500)
  wire.heal()
}

const FAULTS = {
  'kill a server': (node) => restart(node.server, 'SIGKILL'),
  'restart Redis': () => restart(redis, 'SIGKILL'),
  'restart PostgreSQL': () => restart(postgres, prng.oneOf(chance, ['SIGQUIT', 'SIGINT'])),
  'cut off the clients': () => cut(balancer),
  'cut a server from PostgreSQL': (node) => cut(node.toPostgres),
  'cut a server from Redis': (node) => cut(node.toRedis),
}

/** Every kind comes in turn, in a shuffled order, and a third of the steps have two at once. */
function planSteps(count) {
  const steps = []
  let left = []
  for (let planned = 0; planned < count;) {
    if (left.length === 0) left = Object.keys(FAULTS)
    const size = Math.min(prng.oneOf(plan, [1, 1, 2]), left.length, count - planned)
    const kinds = Array.from({ length: size }, () =>
      left.splice(prng.int32(plan, 0, left.length - 1), 1).pop(),
    )
    steps.push(kinds.map((kind) => ({ kind, node: prng.oneOf(plan, nodes) })))
    planned += size
  }
  return steps
}

async function checkRecovery() {
  const timer = setTimeout(() => fail('The clients did not converge'), LONGEST_WAIT)
  const { reconnected, converged } = await clients.converge()
  await clients.audit()
  clearTimeout(timer)
  console.log(
    `  all online in ${reconnected} ms, converged in ${converged} ms; nothing lost, nothing twice`,
  )
  return converged
}

const random = () => prng.real53(chance)
const clients = new Clients(`ws://127.0.0.1:${balancer.port}`, postgres.url, random)
await clients.converge()

const convergenceTimes = []
for (let done = 0; done < faultCount;) {
  clients.start()
  for (const step of planSteps(Math.min(FAULTS_PER_ROUND, faultCount - done))) {
    await pause(500, 2000)
    done += step.length
    console.log(`${done}/${faultCount} ${step.map(({ kind }) => kind).join(' and ')}`)
    await Promise.all(step.map(({ kind, node }) => FAULTS[kind](node)))
  }
  convergenceTimes.push(await checkRecovery())
}
await clients.close()

const { saved, completed, refused, checkedAtOnce, visits } = clients.counts
console.log(
  `${faultCount} faults, seed ${seed}: ${saved} edits saved, ${completed} change sets completed and ${refused} refused,`,
  `${checkedAtOnce} acknowledgements checked in the store at once, ${visits} visits.`,
  `Converged in ${convergenceTimes.join(', ')} ms.`,
)
assert.ok(saved > 0 && completed > 0 && checkedAtOnce > 0, 'The load did nothing')
assert.ok(Math.max(...convergenceTimes) <= CONVERGENCE_LIMIT, 'Convergence took over 5 s')
for (const { server } of nodes) {
  for (const form of [PASSWORD, encodeURIComponent(PASSWORD)]) {
    assert.ok(!server.output.includes(form), 'A server logged a password')
  }
  assert.doesNotMatch(server.output, /A room failed|deadlock|^Node\.js v/m)
}
await cleanUp()
