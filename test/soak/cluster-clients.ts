import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { Scope, Session } from 'y-jetstream'
import { postgresStore } from 'y-jetstream/postgres'
import { websocket } from 'y-jetstream/websocket'
import * as Y from 'yjs'
import { applyEntries } from '../../src/server/room/replica.js'
import { Book, FORGED, PAY } from './cluster-model.js'

const ROOMS = 3
const RESIDENTS = 12
const PAUSE = 200
const MOST_OPEN_PAYMENTS = 5

/** A room as PostgreSQL has it, with no server in between. Each call reads what is new. */
function follow(store, name) {
  const doc = new Y.Doc()
  const { root } = new Scope({ name, root: Book, doc })
  let cursor
  return async () => {
    const room = await store.read(name, cursor)
    if (room) applyEntries(doc, room.snapshot ? [room.snapshot, ...room.entries] : room.entries)
    if (room && room.position > (cursor?.position ?? 0)) cursor = room
    return root
  }
}

const contentOf = (root) => ({
  notes: [...root.notes],
  noteCount: root.noteCount.value,
  payments: [...root.payments],
  fees: root.fees.value,
})

/**
 * The load, and the record of what it was promised. Residents stay in shared rooms, and would send
 * a lost edit again. So each promise is checked in the store at once, and visitors write to rooms of
 * their own and leave.
 */
export class Clients {
  readonly counts = { saved: 0, completed: 0, refused: 0, checkedAtOnce: 0, visits: 0 }
  readonly #url
  readonly #postgresUrl
  readonly #store
  readonly #random
  readonly #rooms = new Map()
  readonly #residents = []
  readonly #open = new Set()
  #names = 0
  #loops = []
  #isRunning = false

  constructor(url, postgresUrl, random) {
    this.#url = url
    this.#postgresUrl = postgresUrl
    this.#store = postgresStore(postgresUrl)
    this.#random = random
    for (let at = 0; at < RESIDENTS; at++) this.#residents.push(this.#join(`shared ${at % ROOMS}`))
  }

  start() {
    this.#isRunning = true
    const repeat = async (step) => {
      while (this.#isRunning) {
        await step()
        await sleep(this.#random() * PAUSE)
      }
    }
    this.#loops = [
      ...this.#residents.map((client) => repeat(() => void this.#act(client))),
      repeat(() => this.#visit()),
    ]
  }

  /**
   * Stops the load, and waits until all of it is answered and the clients of each room are equal.
   * Returns how long that took, and how much of it went by before the last client had reconnected.
   */
  async converge() {
    const start = performance.now()
    const elapsed = () => Math.round(performance.now() - start)
    this.#isRunning = false
    const isOffline = ({ session }) => session.status.connection !== 'online'
    while (this.#residents.some(isOffline)) await sleep(20)
    const reconnected = elapsed()
    await Promise.all(this.#residents.map(({ session }) => session.saved()))
    const differs = ({ root }, at) =>
      JSON.stringify(contentOf(root)) !==
      JSON.stringify(contentOf(this.#residents[at % ROOMS].root))
    while (this.#residents.some(differs)) await sleep(20)
    await Promise.all(this.#loops)
    return { reconnected, converged: elapsed() }
  }

  /** Reads every room afresh, and holds it against the promises and the clients. */
  async audit() {
    await Promise.all(this.#open)
    const store = postgresStore(this.#postgresUrl)
    for (const [name, promised] of this.#rooms) {
      const stored = contentOf(await follow(store, name)())
      for (const list of ['notes', 'payments']) {
        assert.deepEqual(stored[list].toSorted(), promised[list].toSorted(), `${list} of ${name}`)
      }
      assert.equal(stored.noteCount, promised.notes.length, `the note count of ${name}`)
      assert.equal(stored.fees, promised.payments.length, `the fees of ${name}`)
      for (const { scope, root } of this.#residents) {
        if (scope.name === name) assert.deepEqual(contentOf(root), stored, `a client of ${name}`)
      }
    }
    await store.close()
  }

  async close() {
    await Promise.all(this.#residents.map(({ session }) => session.close()))
    await this.#store.close()
  }

  #join(name) {
    if (!this.#rooms.has(name)) {
      this.#rooms.set(name, { notes: [], payments: [], read: follow(this.#store, name) })
    }
    const session = new Session({ transport: websocket(this.#url) })
    const scope = new Scope({ name, root: Book })
    session.onError.listen((error) => void Promise.reject(error))
    const fetched = session.fetch(scope)
    return { session, scope, root: scope.root, fetched, openPayments: 0 }
  }

  #act(client) {
    const pays = this.#random() < 0.25 && client.openPayments < MOST_OPEN_PAYMENTS
    const action = pays ? this.#pay(client) : this.#note(client)
    this.#open.add(action)
    void action.then(() => this.#open.delete(action))
  }

  async #visit() {
    const client = this.#join(`visit ${this.counts.visits++}`)
    await client.fetched
    await Promise.all([this.#note(client), this.#pay(client)])
    await client.session.close()
  }

  async #note({ session, scope, root }) {
    const name = `n${this.#names++}`
    scope.createAtomicChangeSet(() => {
      root.notes.push(name)
      root.noteCount.increment(1)
    })
    await session.saved()
    this.counts.saved++
    await this.#promise(scope.name, 'notes', name)
  }

  async #pay(client) {
    const { scope, root } = client
    const isForged = this.#random() < 0.1
    const name = `p${this.#names++}${isForged ? FORGED : ''}`
    client.openPayments++
    const payment = scope.createAtomicChangeSet(() => root.payments.push(name), { procedure: PAY })
    const result = await payment.settled
    client.openPayments--
    assert.equal(result, isForged ? 'reverted' : 'completed', `${name}: ${payment.error?.message}`)
    this.counts[isForged ? 'refused' : 'completed']++
    if (!isForged) await this.#promise(scope.name, 'payments', name)
  }

  async #promise(roomName, list, name) {
    const room = this.#rooms.get(roomName)
    room[list].push(name)
    // While PostgreSQL is down, this is left to the next audit.
    const stored = await room.read().catch((error) => assert.equal(error.code, 'store-failed'))
    if (!stored) return
    assert.ok(stored[list].includes(name), `${name} was acknowledged before it was stored`)
    this.counts.checkedAtOnce++
  }
}
