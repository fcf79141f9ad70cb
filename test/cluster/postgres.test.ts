import { readFileSync } from 'node:fs'
import { inspect } from 'node:util'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { Scope } from 'y-jetstream'
import { postgresStore } from 'y-jetstream/postgres'
import { storeSuite } from 'y-jetstream/testing'
import { decodeVerdict } from '../../src/server/room/records.js'
import { loadRoom } from '../../src/server/stored-room.js'
import { Sample } from '../formats/indexeddb-models.js'
import { startServer } from '../server/fixtures.js'
import { connect } from '../sync/fixtures.js'
import { closing, describeWith, freshName, shared, wireTo } from './fixtures.js'
import { sql, startPostgres } from './services.js'

const bytes = (text) => new TextEncoder().encode(text)
const entry = (text) => ({ epoch: 'e1', entries: [{ update: bytes(text) }] })
const proposal = (id, expectedVersion = 0) => ({
  epoch: 'e1',
  expectedVersion,
  entries: [{ update: bytes(id), proposal: { id, outcome: bytes('done') } }],
})
const rooms = (count) => Array.from({ length: count }, (_, at) => `room ${at}`)
const failureOf = (promise) => promise.then(expect.unreachable, (error) => error)

test.each([
  [undefined],
  ['./data'],
  ['mysql://user:hunter2@127.0.0.1/db'],
  ['postgres://user:hunter2/#@127.0.0.1/db'],
])('postgresStore refuses %s without showing it', (url) => {
  expect(() => postgresStore(url)).toThrow(/^postgresStore expected a URL(?!.*hunter2)/)
})

test.each([{ schema: 'a"; DROP' }, { connections: 0 }, { timeout: NaN }])(
  'postgresStore refuses the option %o',
  (options) => {
    const [name] = Object.keys(options)
    expect(() => postgresStore('postgres://127.0.0.1/db', options)).toThrow(`the option ${name}`)
  },
)

describeWith(['postgresql'], 'postgresStore', () => {
  const postgres = shared(startPostgres)
  const open = (options = {}, url = postgres.url) =>
    closing(postgresStore(url, { schema: freshName(), ...options }))

  /** Runs a statement in a transaction that stays open until the returned function is called. */
  async function holdOpen(statement) {
    const client = new pg.Client(postgres.url)
    await client.connect()
    onTestFinished(() => client.end())
    await client.query(`BEGIN; ${statement}`)
    return () => client.query('COMMIT')
  }

  const blockedStatements = async () =>
    (await sql(postgres.url, `SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'`)).length

  describe('acceptance', () => {
    const setup = () => {
      const schema = freshName()
      return { open: () => postgresStore(postgres.url, { schema }) }
    }
    for (const { name, run } of storeSuite(setup)) {
      test(name, () => expect(run()).resolves.toBeUndefined())
    }
  })

  test('servers that start together create the tables once', async () => {
    const schema = freshName()
    await Promise.all(rooms(6).map((name) => open({ schema }).append(name, entry('a'))))
    expect(await sql(postgres.url, `SELECT * FROM ${schema}.layout`)).toEqual([{ version: 1 }])
    expect(await open({ schema }).list()).toHaveLength(6)
  })

  test('the frozen sample of layout 1 opens, and takes further changes', async () => {
    const name = 'sample/白板'
    await sql(
      postgres.url,
      readFileSync(new URL('../formats/postgres-v1.sql', import.meta.url), 'utf8'),
    )
    const store = open({ schema: 'frozen' })
    expect(await store.list()).toEqual([name])
    expect((await loadRoom(store, name)).retired.size).toBeGreaterThan(0)
    const records = await store.outcomes(name, await store.proposals(name))
    const verdicts = records.map(decodeVerdict).sort((a, b) => a.version - b.version)
    expect(verdicts.slice(-2).map(({ outcome }) => outcome)).toMatchObject([
      { accepted: true },
      { accepted: false, code: 'check-failed', errors: ['Sold out'] },
    ])

    const server = await startServer({ root: Sample, store })
    const { scope, root } = await connect(server, { scope: new Scope({ name, root: Sample }) })
    expect(root).toMatchObject({
      string: 'Zoë 🎨',
      number: 0.1,
      boolean: true,
      enum: 'b',
      int: -7,
      uint8: 255,
      date: new Date(1_700_000_000_123),
      color: '#11223344',
      bytes: Uint8Array.of(0, 255),
      json: { a: [1, null] },
      optional: null,
    })
    expect(root.parts.map((part) => [part.name, part.price, part === root.ref])).toEqual([
      ['bolt', 2.5, true],
    ])
    expect([[...root.list], [...root.map]]).toEqual([['x', 'y'], [['k', 1]]])
    expect([`${root.text}`, `${root.richText.y}`]).toEqual(['Hello, log', '<p>Rich</p>'])
    expect([root.counter.value, root.stock.value]).toEqual([2, 5])
    const sale = scope.createAtomicChangeSet(() => root.stock.increment(-1))
    expect([await sale.settled, root.stock.value]).toEqual(['completed', 4])
  })

  test('a newer layout is refused, and left alone', async () => {
    const schema = freshName()
    await open({ schema }).list()
    await sql(postgres.url, `UPDATE ${schema}.layout SET version = 2`)
    const error = await failureOf(open({ schema }).append('room', entry('a')))
    expect(error).toMatchObject({
      code: 'newer-format',
      message: expect.stringMatching('layout 2'),
    })
    expect(await sql(postgres.url, `SELECT FROM ${schema}.rooms`)).toEqual([])
  })

  test('a role that owns only its schema works, whatever its defaults', async () => {
    await sql(
      postgres.url,
      `CREATE ROLE modest LOGIN PASSWORD 'modest'; CREATE SCHEMA modest AUTHORIZATION modest;
       ALTER ROLE modest SET synchronous_commit = off;
       ALTER ROLE modest SET bytea_output = escape;
       ALTER ROLE modest SET default_transaction_isolation = serializable`,
    )
    const url = `postgres://modest:modest@127.0.0.1:${postgres.port}/postgres`
    const store = open({ schema: 'modest' }, url)
    await store.list()
    await sql(
      postgres.url,
      `ALTER TABLE modest.log ADD CHECK (current_setting('synchronous_commit') = 'on'
         AND current_setting('transaction_isolation') = 'read committed')`,
    )
    await store.append('room', entry('é\\'))
    expect(`${(await store.read('room')).entries[0].update}`).toBe('é\\')
  })

  test('a database that cannot hold every name is refused', async () => {
    await sql(postgres.url, `CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0`)
    await expect(open({}, postgres.urlAt(postgres.port, 'latin')).list()).rejects.toThrow('LATIN1')
  })

  test('a wrong password is named as the cause, and shown nowhere', async () => {
    const url = `postgres://tester:hunter2@127.0.0.1:${postgres.port}/postgres`
    const error = await failureOf(open({}, url).list())
    expect(error).toMatchObject({
      code: 'store-failed',
      message: expect.stringMatching('password'),
    })
    expect(inspect(error, { depth: 10, showHidden: true })).not.toContain('hunter2')
  })

  test('appends to many rooms share a transaction, and those to one keep their order', async () => {
    const schema = freshName()
    const store = open({ schema })
    await Promise.all(rooms(200).map((name) => store.append(name, entry(name))))
    expect(await sql(postgres.url, `SELECT DISTINCT xmin::text FROM ${schema}.log`)).toHaveLength(1)
    expect(`${(await store.read('room 137')).entries[0].update}`).toBe('room 137')
    const heads = await Promise.all(rooms(5).map((text) => store.append('one', entry(text))))
    expect(heads.map(({ position }) => position)).toEqual([1, 2, 3, 4, 5])
  })

  test('in a group, each append has its own answer, and a bad one spares the rest', async () => {
    const store = open()
    await store.append('taken', proposal('first'))
    const results = await Promise.allSettled([
      store.append('taken', proposal('stale')),
      store.append('bad', { ...entry('a'), epoch: 'no\0' }),
      store.append('new', proposal('fresh')),
    ])
    expect(results.map(({ value, reason }) => reason?.code ?? value)).toEqual([
      null,
      'store-failed',
      { epoch: 'e1', position: 1, version: 1 },
    ])
  })

  test('groups that name the same rooms in opposite orders do not deadlock', async () => {
    const schema = freshName()
    const [one, other] = [open({ schema }), open({ schema })]
    const write = (store, names) => Promise.all(names.map((name) => store.append(name, entry('a'))))
    await write(one, rooms(20))
    const commit = await holdOpen(`SELECT FROM ${schema}.rooms WHERE name = 'room 10' FOR UPDATE`)
    const writes = Promise.all([write(one, rooms(20)), write(other, rooms(20).reverse())])
    await expect.poll(blockedStatements).toBe(2)
    await commit()
    await writes
    expect((await one.heads(rooms(20))).map(({ position }) => position)).toEqual(Array(20).fill(3))
  })

  test('a slow snapshot holds up no append', async () => {
    const schema = freshName()
    const store = open({ schema })
    await store.append('room', entry('a'))
    const commit = await holdOpen(`SELECT FROM ${schema}.log FOR UPDATE`)
    const saved = store.saveSnapshot('room', 'e1', { position: 1, update: bytes('[a]') })
    await expect.poll(blockedStatements).toBe(1)
    await store.append('room', entry('b'))
    await Promise.all([commit(), saved])
    const { snapshot, entries } = await store.read('room')
    expect([snapshot, ...entries].map(({ update }) => `${update}`)).toEqual(['[a]', 'b'])
  })

  test('a snapshot of the old epoch cannot land on a room that is being replaced', async () => {
    const schema = freshName()
    const store = open({ schema })
    await Promise.all([store.append('room', entry('a')), store.append('room', entry('b'))])
    const commit = await holdOpen(`SELECT FROM ${schema}.log FOR UPDATE`)
    const expected = { epoch: 'e1', position: 2 }
    const next = { expected, epoch: 'e2', retired: bytes(''), update: bytes('new') }
    const replaced = store.replace('room', next)
    await expect.poll(blockedStatements).toBe(1)
    const saved = store.saveSnapshot('room', 'e1', { position: 2, update: bytes('old') })
    await expect.poll(blockedStatements).toBe(2)
    await Promise.all([commit(), replaced, saved])
    expect(`${(await store.read('room')).snapshot.update}`).toBe('new')
  })

  test('a value of several slices comes back whole', async () => {
    const store = open()
    const update = Buffer.alloc(17 * 2 ** 20, 'a pattern of 23 letters')
    await store.replace('room', { expected: null, epoch: 'e1', retired: bytes(''), update })
    expect(update.equals((await store.read('room')).snapshot.update)).toBe(true)
  })

  test('an append whose answer is lost fails in time, and its retry is not applied', async () => {
    const wire = await wireTo(postgres)
    const store = open({ timeout: 1000 }, wire.url)
    await store.list()
    wire.loseAnswers()
    await expect(store.append('room', proposal('p'))).rejects.toThrow('No answer within 1000 ms')
    expect(await store.append('room', proposal('p'))).toBeNull()
    expect((await store.read('room')).entries).toHaveLength(1)
  })

  test('it starts before its database, and keeps every write through a crash', async () => {
    await postgres.stop()
    const store = open()
    await expect(store.list()).rejects.toThrow('ECONNREFUSED')
    await postgres.start()
    await store.append('room', entry('a'))
    await postgres.stop()
    await postgres.start()
    expect(await store.heads(['room'])).toEqual([{ epoch: 'e1', position: 1, version: 0 }])
  })
})
