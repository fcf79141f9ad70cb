import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { constraint, hasNewValue, Presence, t } from 'y-jetstream'
import { lmdbStore } from 'y-jetstream/lmdb'
import { postgresStore } from 'y-jetstream/postgres'
import { redisBus } from 'y-jetstream/redis'
import { launch } from '../cli/fixtures.js'
import { change, joined, modernClient, ROOT, startWall } from '../jetstream/fixtures.js'
import {
  expectText,
  recordingLogger,
  startServer,
  syncedClient,
  temporaryFolder,
  type,
} from '../server/fixtures.js'
import { add, connect, labels, Shop } from '../sync/fixtures.js'
import { closing, describeWith, freshName, shared, wireTo } from './fixtures.js'
import { PASSWORD, sql, startPostgres, startRedis } from './services.js'
import { startWire } from './wire.js'

const portOf = (server) => Number(new URL(server.url).port)
const buy = ({ scope, root }, options) =>
  scope.createAtomicChangeSet(() => root.stock.increment(-1), options)

/** One address for clients, whose server can be exchanged. */
async function balancer(server) {
  const wire = closing(await startWire(() => portOf(server)))
  const moveTo = (next) => {
    server = next
    wire.cut()
    wire.heal()
  }
  return { ...wire, url: `ws://127.0.0.1:${wire.port}`, moveTo }
}

describeWith(['postgresql', 'redis-server'], 'servers on PostgreSQL and Redis', () => {
  const postgres = shared(startPostgres)
  const redis = shared(startRedis)

  function deployment(schema = freshName()) {
    const logger = recordingLogger()
    const adapters = ({ postgresUrl = postgres.url, redisUrl = redis.url } = {}) => ({
      store: postgresStore(postgresUrl, { schema }),
      bus: redisBus(redisUrl, { prefix: schema, logger }),
    })
    const start = (options = {}, urls = {}) =>
      startServer({ root: Shop, logger, ...adapters(urls), ...options })
    const startEach = (count, options) =>
      Promise.all(Array.from({ length: count }, () => start(options)))
    return { schema, logger, adapters, start, startEach }
  }

  test('two servers store 100 edits each of one document, and a cold start has 200', async () => {
    const { start, startEach, logger } = deployment()
    const servers = await startEach(2)
    const clients = await Promise.all(servers.map((server) => connect(server)))
    await Promise.all(
      clients.map(async (client, at) => {
        for (let edit = 0; edit < 100; edit++) {
          add(client, `${at}.${edit}`)
          await (edit % 5 === 4 ? client.session.saved() : new Promise(setImmediate))
        }
        await client.session.close()
      }),
    )
    await Promise.all(servers.map((server) => server.close()))
    const stored = labels(await connect(await start()))
    expect([stored.length, new Set(stored).size, logger.lines]).toEqual([200, 200, []])
  })

  test('of 20 clients on three servers that race for the last 5 items, 5 get one', async () => {
    const servers = await deployment().startEach(3)
    await servers[0].edit('shop', ({ root }) => root.stock.increment(5))
    const clients = await Promise.all(
      Array.from({ length: 20 }, (_, at) => connect(servers[at % 3])),
    )
    const results = await Promise.all(clients.map((client) => buy(client).settled))
    expect(results.sort()).toEqual([...Array(5).fill('completed'), ...Array(15).fill('reverted')])
    await expect.poll(() => clients.map(({ root }) => root.stock.value)).toEqual(Array(20).fill(0))
  })

  test('a proposal is applied once when its answer is lost and it goes to another server', async () => {
    const { start } = deployment()
    const toRedis = await wireTo(redis)
    const first = await start({}, { redisUrl: toRedis.url })
    const second = await start()
    await first.edit('shop', ({ root }) => root.stock.increment(5))
    const front = await balancer(first)
    const client = await connect(front)
    front.loseAnswers()
    toRedis.cut()
    const { settled } = buy(client)
    await expect.poll(() => second.edit('shop', ({ root }) => root.stock.value)).toBe(4)
    front.moveTo(second)
    expect([await settled, client.root.stock.value]).toEqual(['completed', 4])
  })

  test("a procedure's edits and a server's own reach readers elsewhere", async () => {
    const run = ({ scope, data }) => void (scope.root.qty += data)
    const constraints = [constraint('change', Shop, { stock: hasNewValue })]
    const procedures = { 'Shop.buy': { constraints, prepare: async () => 3, run } }
    const servers = await deployment().startEach(3, { procedures })
    const [buyer, reader] = [await connect(servers[0]), await connect(servers[1])]
    await servers[2].edit('shop', ({ root }) => root.stock.increment(2))
    await expect.poll(() => buyer.root.stock.value).toBe(2)
    expect(await buy(buyer, { procedure: 'Shop.buy' }).settled).toBe('completed')
    await expect.poll(() => [reader.root.stock.value, reader.root.qty]).toEqual([1, 3])
  })

  test('stock providers share text and awareness', async () => {
    const servers = await deployment().startEach(2, { root: undefined })
    const [a, b] = await Promise.all(servers.map((server) => syncedClient(server)))
    type(a, 'across')
    a.provider.awareness.setLocalState({ name: 'a' })
    await expectText(b, 'across')
    const seen = () => b.provider.awareness.getStates().get(a.doc.clientID)
    await expect.poll(seen).toEqual({ name: 'a' })
  })

  test('Jetstream clients edit with clients of both kinds elsewhere', async () => {
    const { adapters } = deployment()
    const servers = [await startWall(adapters()), await startWall(adapters())]
    const [writer, reader] = await Promise.all(servers.map((server) => joined(server)))
    const modern = await modernClient(servers[1])
    expect(await writer.sync([change(ROOT, { title: 'old' })])).toEqual([{}])
    expect(await reader.news()).toMatchObject([{ properties: { title: 'old' } }])
    await expect.poll(() => modern.root.title).toBe('old')
    modern.root.title = 'new'
    expect(await writer.news()).toMatchObject([{ properties: { title: 'new' } }])
  })

  test('presence reaches a latecomer, survives a move, and ends with its client', async () => {
    const servers = await deployment().startEach(2)
    const front = await balancer(servers[0])
    const enter = async (server, name) => {
      const client = await connect(server)
      const presence = closing(new Presence(client.scope, { name: t.string() }))
      presence.set({ name })
      const sees = () => Array.from(presence.peers.values(), (peer) => peer.name)
      return { ...client, presence, sees }
    }
    const [a, b] = [await enter(front, 'a'), await enter(servers[1], 'b')]
    await expect.poll(() => [a.sees(), b.sees()]).toEqual([['b'], ['a']])
    front.moveTo(servers[1])
    a.presence.set({ name: 'moved' })
    await expect.poll(() => [a.sees(), b.sees()]).toEqual([['b'], ['moved']])
    const c = await enter(servers[0], 'c')
    await expect.poll(() => c.sees().sort()).toEqual(['b', 'moved'])
    await a.session.close()
    await expect.poll(c.sees).toEqual(['b'])
  })

  test.each([['neither server'], ['its sender'], ['its receiver']])(
    'a revocation arrives when %s was cut off from Redis',
    async (cutOff) => {
      let isAllowed = true
      const authorize = () => isAllowed && { access: 'write' }
      const { start } = deployment()
      const wire = await wireTo(redis)
      const urls = (role) => (role === cutOff ? { redisUrl: wire.url } : {})
      const sender = await start({ authorize }, urls('its sender'))
      const receiver = await start({ authorize }, urls('its receiver'))
      const clients = [await connect(sender), await connect(receiver)]
      const [here, there] = clients.map(({ scope }) => closing(new Presence(scope, { n: t.int() })))
      here.set({ n: 1 })
      await expect.poll(() => there.peers.size).toBe(1)

      wire.cut()
      isAllowed = false
      await sender.reauthorize('shop')
      wire.heal()
      await expect.poll(() => clients[1].errors).toEqual(['access-denied'])
    },
  )

  test('compaction on one server ends the old copies on another', async () => {
    const servers = await deployment().startEach(2)
    const client = await connect(servers[1])
    add(client, 'kept')
    await client.session.saved()
    await servers[0].compact('shop')
    await expect.poll(() => client.errors).toEqual(['document-replaced'])
    expect(labels(await connect(servers[1]))).toEqual(['kept'])
  })

  test('an edit crosses through Redis alone, and through PostgreSQL alone', async () => {
    const { start } = deployment()
    const [toPostgres, toRedis] = [await wireTo(postgres), await wireTo(redis)]
    const writer = await connect(await start())
    add(writer, 'first')
    await writer.session.saved()
    const reader = await connect(
      await start({}, { postgresUrl: toPostgres.url, redisUrl: toRedis.url }),
    )
    const [here, there] = [writer, reader].map(({ scope }) =>
      closing(new Presence(scope, { n: t.int() })),
    )
    here.set({ n: 1 })
    await expect.poll(() => there.peers.size).toBe(1)

    toPostgres.cut()
    add(writer, 'by Redis')
    await expect.poll(() => labels(reader)).toContain('by Redis')
    toPostgres.heal()
    toRedis.cut()
    add(writer, 'the last, by PostgreSQL')
    await expect.poll(() => labels(reader)).toEqual(labels(writer))
  })

  test('the command takes both as URLs, and its logs hold no password', async () => {
    await sql(postgres.url, 'CREATE DATABASE served')
    const [toPostgres, toRedis] = [await wireTo(postgres), await wireTo(redis)]
    const env = {
      Y_JETSTREAM_STORE: postgres.urlAt(toPostgres.port, 'served'),
      Y_JETSTREAM_BUS: toRedis.url,
    }
    const commands = [0, 1].map(() => launch(['serve', '--port', '0', '--json'], { env }))
    await expect.poll(() => commands.every(({ output }) => output().stdout)).toBe(true)
    const servers = commands.map(({ output }) => JSON.parse(output().stdout))
    const [a, b] = await Promise.all(servers.map((server) => syncedClient(server)))
    a.provider.awareness.setLocalState({ name: 'a' })
    await expect.poll(() => b.provider.awareness.getStates().has(a.doc.clientID)).toBe(true)

    for (const wire of [toPostgres, toRedis]) wire.cut()
    type(a, 'through an outage')
    const log = () => commands[0].output().stderr
    await expect.poll(log).toMatch(/^(?=.*Redis failed)(?=.*PostgreSQL failed)/s)
    for (const wire of [toPostgres, toRedis]) wire.heal()
    await expectText(b, 'through an outage')
    expect(log()).not.toContain(PASSWORD.slice(0, 6))
  })

  test('clients notice nothing of a move from the embedded store', async () => {
    const folder = temporaryFolder()
    const old = await startServer({ root: Shop, store: lmdbStore(folder) })
    const retired = await connect(old)
    add(retired, 'before')
    await retired.session.saved()
    retired.session.disconnect()
    await old.compact('shop')
    for (let item = 0; item < 5; item++)
      await old.edit('shop', ({ root }) => root.stock.increment(1))

    const front = await balancer(old)
    const client = await connect(front)
    front.loseAnswers()
    const unanswered = buy(client)
    await expect.poll(() => old.edit('shop', ({ root }) => root.stock.value)).toBe(4)
    front.cut()
    add(client, 'offline')
    await old.close()

    const { start } = deployment('y_jetstream')
    const copied = await launch(['copy', folder, postgres.url]).ended
    expect(copied).toMatchObject({ code: 0, stdout: 'Copied 1 scope.\n' })
    const server = await start()
    front.moveTo(server)
    expect([await unanswered.settled, await buy(client).settled]).toEqual([
      'completed',
      'completed',
    ])
    const reader = await connect(await start())
    expect([labels(reader), reader.root.stock.value]).toEqual([['before', 'offline'], 3])
    expect(client.errors).toEqual([])
    await retired.session.close()
    const late = connect(server, { scope: retired.scope })
    await expect(late).rejects.toMatchObject({ code: 'document-replaced' })
  })

  test('after a restore, clients bring back merged edits but not confirmed ones', async () => {
    const { schema, start } = deployment()
    const run = (tool, ...args) => promisify(execFile)(postgres.tool(tool), args)
    const file = join(temporaryFolder(), 'backup.dump')
    const old = await start()
    await old.edit('shop', ({ root }) => root.stock.increment(5))
    const front = await balancer(old)
    const [editor, buyer] = [await connect(front), await connect(front)]
    await run('pg_dump', '--format=custom', `--schema=${schema}`, `--file=${file}`, postgres.url)
    add(editor, 'since the backup')
    await editor.session.saved()
    editor.session.disconnect()
    await buy(buyer).settled
    await old.close()

    await sql(postgres.url, `DROP SCHEMA ${schema} CASCADE`)
    await run('pg_restore', '--single-transaction', `--dbname=${postgres.url}`, file)
    const server = await start()
    front.moveTo(server)
    editor.session.connect()
    await expect.poll(() => buyer.errors).toEqual(['guarded-data'])
    const reader = await connect(server)
    await expect.poll(() => labels(reader)).toEqual(['since the backup'])
    expect([reader.root.stock.value, editor.errors]).toEqual([5, []])
  })
})
