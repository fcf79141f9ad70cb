import { fork } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { Redis } from 'ioredis'
import { Scope, Session } from 'y-jetstream'
import { websocket } from 'y-jetstream/websocket'
import { sql, startPostgres, startRedis } from '../../test/cluster/services.js'
import { startWire } from '../../test/cluster/wire.js'
import { Board } from './model.js'

const MICROSECONDS_PER_TICK = 10_000

/** The processor time of a process and of all its children, past and present, in µs. Linux only. */
function cpuOfTree(pid, isChild = false) {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
    const ticks = fields.slice(11, 15).reduce((sum, field) => sum + Number(field), 0)
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []
    return children.reduce(
      (sum, child) => sum + cpuOfTree(child, true),
      ticks * MICROSECONDS_PER_TICK,
    )
  } catch (error) {
    if (isChild) return 0 // It has just ended.
    throw error
  }
}

async function startServer(postgresUrl, redisUrl) {
  const execArgv = ['--import', 'tsx', '--expose-gc']
  const child = fork(new URL('server.ts', import.meta.url), [postgresUrl, redisUrl], { execArgv })
  const ended = once(child, 'exit')
  const answer = async () => {
    const died = ended.then(() => Promise.reject(new Error('A server has ended')))
    return (await Promise.race([once(child, 'message'), died]))[0]
  }
  const url = await answer()
  const ask = (request) => {
    child.send(request)
    return answer()
  }
  return {
    url,
    usage: () => ask('usage'),
    memory: async () => (await ask('collect')).memory,
    dispose: () => (child.kill(), ended),
  }
}

export async function join(server, name) {
  const session = new Session({ transport: websocket(server.url) })
  const scope = new Scope({ name, root: Board })
  await session.fetch(scope)
  return { session, scope, root: scope.root }
}

export const leave = (clients) => Promise.all(clients.flat().map(({ session }) => session.close()))

/** PostgreSQL, Redis, two servers, and a bystander whose traffic with both is counted. */
export async function withRig(task) {
  const parts = []
  const keep = async (starting) => {
    const part = await starting
    parts.push(part)
    return part
  }
  try {
    const [postgres, redis] = [await keep(startPostgres()), await keep(startRedis())]
    const toPostgres = await keep(startWire(postgres.port))
    const toRedis = await keep(startWire(redis.port))
    const [a, b, bystander] = await Promise.all([
      keep(startServer(postgres.url, redis.url)),
      keep(startServer(postgres.url, redis.url)),
      keep(startServer(postgres.urlAt(toPostgres.port), redis.urlAt(toRedis.port))),
    ])
    const admin = new Redis(redis.url)
    parts.push({ close: () => admin.disconnect() })

    /** Counters that only rise. Times are in µs. */
    const read = async () => {
      const [one, other, third] = await Promise.all([a, b, bystander].map((each) => each.usage()))
      const info = await admin.info()
      const redisStat = (name) => Number(new RegExp(`^${name}:(.*)`, 'm').exec(info)[1])
      const wal = `SELECT pg_current_wal_insert_lsn() - '0/0' AS bytes`
      return {
        serverCpu: one.cpu + other.cpu,
        postgresCpu: cpuOfTree(postgres.pid),
        walBytes: Number((await sql(postgres.url, wal))[0].bytes),
        redisCpu: (redisStat('used_cpu_user') + redisStat('used_cpu_sys')) * 1e6,
        redisBytes: redisStat('total_net_output_bytes'),
        bystanderCpu: third.cpu,
        bystanderLoads: third.roomLoads,
        bystanderRedisBytes: toRedis.receivedBytes(),
        bystanderPostgresBytes: toPostgres.receivedBytes(),
      }
    }

    /** How much each counter rose during the work. */
    const measure = async (work) => {
      const before = await read()
      await work()
      const after = await read()
      return Object.fromEntries(Object.keys(after).map((key) => [key, after[key] - before[key]]))
    }
    return await task({ a, b, bystander, postgres, measure })
  } finally {
    for (const part of parts.reverse()) await (part.dispose ?? part.close)()
  }
}
