import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { Scope, Session } from 'y-jetstream'
import { Random } from '../simulation/random.js'
import { Ledger, Receipt } from './models.js'
import { ServerProcess, within } from './server-process.js'

// Kills a server under load, again and again. After each restart a new client reads the store
// before any writer is let back in, since a writer would send again what the server had lost.

const ROOMS = ['ledger/a', 'ledger/b']
const WRITERS_PER_ROOM = 3
const MOST_IN_FLIGHT = 8
const MOST_REPORTS_PER_LIFE = 120
// Fills the log, so that some kills fall while a snapshot is written.
const BALLAST_BYTES = 4000

const { values: options } = parseArgs({
  options: { kills: { type: 'string', default: '200' }, seed: { type: 'string', default: '1' } },
})
const kills = Number(options.kills)
assert(kills >= 1, 'Usage: npm run soak:crash -- [--kills 200] [--seed 1]')
const random = new Random(Number(options.seed))
const server = await ServerProcess.of(new URL('./server-main.ts', import.meta.url))

/** The ids of all that the clients of one room were told. */
class Reported {
  readonly saved: string[] = []
  readonly deleted: string[] = []
  readonly completed: string[] = []
  readonly reverted: string[] = []
}

const reported = new Map(ROOMS.map((name) => [name, new Reported()]))
let reports = 0
let areWritersAdmitted = false

class Writer {
  readonly session = new Session({ transport: server.transport(() => areWritersAdmitted) })
  readonly scope: Scope<Ledger>
  inFlight = 0
  readonly #name: string
  readonly #told: Reported
  readonly #drafts: string[] = []
  #count = 0

  constructor(room: string, name: string) {
    this.scope = new Scope({ name: room, root: Ledger })
    this.#name = name
    this.#told = reported.get(room)!
    this.session.onError.listen((error) => {
      process.exitCode = 1
      console.error(`${name}: ${error.message}`)
    })
    this.scope.onError.listen(() => {})
    void this.session.fetch(this.scope)
  }

  write(): void {
    if (this.inFlight >= MOST_IN_FLIGHT) return
    const id = `${this.#name}-${this.#count++}`
    const kind = random.below(10)
    this.inFlight++
    const told =
      kind < 4 ? this.#order(id, kind === 0) : kind < 7 ? this.#delete(id) : this.#edit(id)
    void told.then(() => {
      this.inFlight--
      reports++
    })
  }

  async #edit(id: string): Promise<void> {
    const { root } = this.scope
    this.scope.createAtomicChangeSet(() => {
      root.entries.push(id)
      root.drafts.push(id)
      root.journal.insert(root.journal.length, `${id} `)
      root.ballast = id.padEnd(BALLAST_BYTES)
    })
    await this.session.saved()
    this.#told.saved.push(id)
    this.#drafts.push(id)
  }

  /** An update that only deletes, and so moves no state vector. */
  async #delete(otherwise: string): Promise<void> {
    const id = this.#drafts.shift()
    if (id === undefined) return this.#edit(otherwise)
    this.scope.root.drafts.remove(id)
    await this.session.saved()
    this.#told.deleted.push(id)
  }

  async #order(id: string, isForbidden: boolean): Promise<void> {
    const { root } = this.scope
    const changeSet = this.scope.createAtomicChangeSet(() => {
      root.orders.push(isForbidden ? `forbidden ${id}` : id)
      root.orderCount.increment(1)
      root.receipts.push(new Receipt({ order: id }))
    })
    const state = await changeSet.settled
    assert.equal(state, isForbidden ? 'reverted' : 'completed', `${id}: ${changeSet.error}`)
    this.#told[state].push(id)
  }
}

function distinct(ids: Iterable<string>, what: string): Set<string> {
  const seen = new Set<string>()
  for (const id of ids) {
    assert(!seen.has(id), `${id} is in ${what} twice`)
    seen.add(id)
  }
  return seen
}

function verify(root: Ledger, told: Reported): void {
  const entries = distinct(root.entries, 'the entries')
  const journal = distinct(root.journal.toString().split(' ').slice(0, -1), 'the journal')
  const drafts = distinct(root.drafts, 'the drafts')
  const orders = distinct(root.orders, 'the orders')
  const receipts = distinct(
    root.receipts.map(({ order }) => order),
    'the receipts',
  )
  assert.deepEqual(journal, entries, 'An edit is there in part')
  assert.deepEqual(receipts, orders, 'A change set is there in part')
  assert.equal(root.orderCount.value, orders.size, 'The count is not that of the orders')
  for (const id of told.saved) assert(entries.has(id), `The saved edit ${id} is lost`)
  for (const id of told.deleted) assert(!drafts.has(id), `The saved deletion of ${id} is lost`)
  for (const id of told.completed) assert(orders.has(id), `The change set ${id} is lost`)
  for (const id of told.reverted) assert(!receipts.has(id), `The refused ${id} is there`)
}

async function restartAndRead(): Promise<Ledger[]> {
  await server.start()
  const session = new Session({ transport: server.transport() })
  const scopes = ROOMS.map((name) => new Scope({ name, root: Ledger }))
  await within(60, 'the rooms to load', Promise.all(scopes.map((scope) => session.fetch(scope))))
  await session.close()
  for (const { name, root } of scopes) verify(root, reported.get(name)!)
  return scopes.map(({ root }) => root)
}

function admitWriters(): void {
  areWritersAdmitted = true
  for (const { session } of writers) session.connect()
}

async function kill(): Promise<void> {
  areWritersAdmitted = false
  await server.kill()
}

/** Writes until some more is reported, and for a moment beyond. With none, it hits a handshake. */
async function load(): Promise<void> {
  const goal = reports + (random.chance(0.1) ? 0 : random.below(MOST_REPORTS_PER_LIFE))
  const writing = setInterval(() => writers.forEach((writer) => writer.write()), 2)
  const reached = async (): Promise<void> => {
    while (reports < goal) await sleep(1)
  }
  await within(60, 'the server to store more', reached())
  await sleep(random.below(30))
  clearInterval(writing)
}

const writers = ROOMS.flatMap((room) =>
  Array.from({ length: WRITERS_PER_ROOM }, (_, at) => new Writer(room, `${room.at(-1)}${at}`)),
)
const started = performance.now()
let killsUnderLoad = 0
for (let done = 1; done <= kills; done++) {
  await restartAndRead()
  admitWriters()
  await load()
  if (writers.some((writer) => writer.inFlight > 0)) killsUnderLoad++
  await kill()
  if (done % 20 === 0) console.log(`${done} kills, ${reports} reports`)
}

// What was in flight at the last kill must also arrive, and then the store holds nothing else.
await restartAndRead()
admitWriters()
await within(60, 'the last writes', Promise.all(writers.map(({ session }) => session.saved())))
await kill()
const roots = await restartAndRead()
ROOMS.forEach((name, at) => {
  const { saved, deleted, completed } = reported.get(name)!
  const { entries, drafts, orders } = roots[at]
  assert.deepEqual(
    [entries.length, drafts.length, orders.length],
    [saved.length, saved.length - deleted.length, completed.length],
  )
})
await Promise.all(writers.map(({ session }) => session.close()))
await kill()

const total = (kind: keyof Reported): number =>
  [...reported.values()].reduce((sum, told) => sum + told[kind].length, 0)
console.log(
  `${kills} kills, ${killsUnderLoad} with writes in flight, in ${Math.round((performance.now() - started) / 1000)} s.`,
  `${total('saved')} saved edits, ${total('deleted')} saved deletions and ${total('completed')} completed`,
  `change sets are there, whole and once. None of ${total('reverted')} refused change sets is.`,
)
