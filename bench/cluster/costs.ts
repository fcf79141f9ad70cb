import { setTimeout as sleep } from 'node:timers/promises'
import { Presence, t } from 'y-jetstream'
import { postgresStore } from 'y-jetstream/postgres'
import { Shape } from './model.js'
import { join, leave } from './rig.js'

export const ROOMS = 200
export const SHAPES = 100
export const RATE = 400
const EXTRA_CONNECTIONS = 1000
const SECONDS = 10
const TICK = 10
const STORED_ROOMS = 20_000

const times = (length, make) => Array.from({ length }, (_, at) => make(at))

async function inTurn(length, make) {
  const results = []
  for (let at = 0; at < length; at++) results.push(await make(at))
  return results
}

/** Acts `RATE` times a second, in one room after another. Returns how often. */
async function paced(rooms, seconds, act) {
  const start = performance.now()
  const total = seconds * RATE
  for (let done = 0; done < total; await sleep(TICK)) {
    const due = Math.min(total, ((performance.now() - start) / 1000) * RATE)
    for (; done < due; done++) act(rooms[done % rooms.length][0], done)
  }
  await Promise.all(rooms.map(([{ session }]) => session.saved()))
  return total
}

async function measureMemory({ a, b }) {
  await inTurn(ROOMS, async (at) => {
    const author = await join(b, `room ${at}`)
    author.root.shapes.push(...times(SHAPES, (x) => new Shape({ x, label: `Shape ${x}` })))
    await author.session.saved()
    await leave([author])
  })
  const empty = await a.memory()
  const firsts = await inTurn(ROOMS, (at) => join(a, `room ${at}`))
  const withRooms = await a.memory()
  const extras = await inTurn(EXTRA_CONNECTIONS, (at) => join(a, `room ${at % ROOMS}`))
  const connection = ((await a.memory()) - withRooms) / EXTRA_CONNECTIONS
  await leave(extras)
  return { firsts, memory: { connection, room: (withRooms - empty) / ROOMS - connection } }
}

/** PostgreSQL's side of a busy server, whose groups and polls are large. */
async function measureBulk({ postgres, measure }) {
  const store = postgresStore(postgres.url, { schema: 'bulk' })
  const append = { epoch: 'e', entries: [{ update: new Uint8Array(60) }] }
  const names = (size, round) => times(size, (at) => `room ${(round * size + at) % STORED_ROOMS}`)
  const inRounds = async (count, size, call) => ({
    count,
    ...(await measure(() => inTurn(count / size, (round) => call(names(size, round))))),
  })
  const write = (some) => Promise.all(some.map((name) => store.append(name, append)))
  await inRounds(STORED_ROOMS, 500, write)
  const groupedAppends = await inRounds(STORED_ROOMS, 100, write)
  const polls = await inRounds(5 * STORED_ROOMS, 1000, (some) => store.heads(some))
  await store.close()
  return { groupedAppends, polls }
}

/** Each room has four clients, two on either server. The bystander holds one room of its own. */
export async function measureCosts(rig) {
  const { a, b, bystander, measure } = rig
  const own = await join(bystander, 'its own')
  own.root.merged++
  await own.session.saved()

  const { firsts, memory } = await measureMemory(rig)
  const rooms = await inTurn(ROOMS, async (at) => [
    firsts[at],
    ...(await Promise.all([a, b, b].map((server) => join(server, `room ${at}`)))),
  ])
  const under = async (act) => {
    await paced(rooms, SECONDS / 2, act)
    const used = await measure(() => paced(rooms, SECONDS, act))
    return { count: SECONDS * RATE, ...used }
  }

  const edits = await under(({ root }, at) => root.shapes[at % SHAPES].set({ x: at, y: -at }))
  const quiet = { count: SECONDS, ...(await measure(() => sleep(SECONDS * 1000))) }
  const presences = new Map(firsts.map((each) => [each, new Presence(each.scope, { x: t.int() })]))
  const moves = await under((client, x) => presences.get(client).set({ x }))
  presences.forEach((presence) => presence.close())
  const proposals = await under(({ root }) => root.confirmed++)

  await leave([...rooms, own])
  return { memory, quiet, edits, moves, proposals, ...(await measureBulk(rig)) }
}
