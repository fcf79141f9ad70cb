import models from '../contenders/y-jetstream.js'
import { median, quantile } from '../report/figures.js'
import { atRate, checkBoard, makeScript, Room, until, withServer } from './clients.js'
import { encodeShapes, makeShapes } from './shapes.js'
import { check, scaled, times } from './support.js'

const common = { folder: 'servers', needs: ['listen'], once: true }

const emptied = (server) =>
  until('the rooms to unload', async () => {
    const { rooms, connections } = await server.call('metrics')
    return rooms + connections === 0
  })

/** What a newcomer to the room is sent, and the connection. */
async function join(server, name) {
  let state
  const client = await server.connect(name, (update) => (state ??= update))
  return { state, client }
}

const relay = {
  ...common,
  name: 'server/relay',
  title: 'Relay 1,000 updates a second from 50 writers',
  seconds: 38,
  targets: {
    'CPU per update': { ratio: 0.5, rivals: ['hocuspocus', 'y-websocket'] },
    'median delay': { most: 20 },
  },
  prepare(contender, { scale, profile, out }) {
    const [warmUp, count] = [scaled(1500, scale), scaled(8000, scale)]
    const script = makeScript(50, warmUp + count)
    return (meter) =>
      withServer(contender, async (server) => {
        const room = await new Room(server, 'relay', script).open()
        await room.addWriters()
        const send = async (total) => {
          await atRate(1000, total, () => room.sendNext())
          await room.drained()
          return room.delays.splice(0)
        }
        await send(warmUp)
        if (profile) await server.call('startProfile')
        const before = await server.call('cpuTime')
        const delays = await send(count)
        const spent = (await server.call('cpuTime')) - before
        const prefix = `server-relay-${contender.packageName}`
        if (profile) console.error(await server.call('saveProfile', { out, prefix }))
        meter.record('CPU per update', 'µs', (1000 * spent) / count)
        meter.record('median delay', 'ms', median(delays))
        meter.record('99th percentile delay', 'ms', quantile(delays, 0.99))
        check('the number of edits received', delays.length, count)
        checkBoard("a newcomer's board", (await join(server, 'relay')).state, script.expected)
        await room.close()
      })
  },
}

const stall = {
  ...common,
  name: 'server/stall',
  title: 'Delay in one room while another of 50,000 shapes loads',
  only: ['y-jetstream'],
  seconds: 7,
  targets: {},
  prepare(contender, { scale }) {
    const shapes = makeShapes(scaled(50_000, scale))
    const large = encodeShapes(models, shapes)
    const perPhase = scaled(100, Math.max(scale, 0.2))
    const script = makeScript(1, 3 * perPhase)
    return (meter) =>
      withServer(contender, async (server) => {
        const founder = await server.connect('large')
        founder.send(large)
        await until('the store', async () => (await server.call('metrics')).appends > 0)
        await founder.close()
        await emptied(server)

        const room = await new Room(server, 'small', script).open()
        await room.addWriters()
        const worstDelay = async () => {
          await atRate(100, perPhase, () => room.sendNext())
          await room.drained()
          return Math.max(...room.delays.splice(0))
        }
        await worstDelay()
        meter.record('worst delay before', 'ms', await worstDelay())
        const start = performance.now()
        const loading = join(server, 'large').then(({ state }) => {
          meter.record('load and send', 'ms', performance.now() - start)
          return state
        })
        meter.record('worst delay meanwhile', 'ms', await worstDelay())
        checkBoard('the large board', await loading, shapes)
        await room.close()
      })
  },
}

const WRITERS_PER_ROOM = 9
const EDITS_PER_SECOND = 200

/** Fills rooms, keeps them busy, and empties them. It returns the server's memory at each stage. */
async function occupy(server, prefix, roomCount, seconds) {
  const perRoom = Math.ceil((EDITS_PER_SECOND * seconds) / roomCount)
  const script = makeScript(WRITERS_PER_ROOM, perRoom, 100)
  const rooms = times(roomCount, (index) => new Room(server, `${prefix}-${index}`, script))
  await Promise.all(rooms.map((room) => room.open()))
  const opened = await server.call('memory')
  for (const room of rooms) await room.addWriters()
  const full = await server.call('memory')
  await atRate(EDITS_PER_SECOND, perRoom * roomCount, (i) => rooms[i % roomCount].sendNext())
  const busy = await server.call('memory')
  const { connections } = await server.call('metrics')
  check('the number of connections', connections, roomCount * (WRITERS_PER_ROOM + 1))
  await Promise.all(rooms.map((room) => room.close()))
  await emptied(server)
  const left = await server.call('memory')
  return { opened, full, busy, left, delays: rooms.flatMap((room) => room.delays) }
}

const connections = {
  ...common,
  name: 'server/connections',
  title: '1,000 connections in 100 rooms for a minute',
  only: ['y-jetstream'],
  seconds: 70,
  targets: { 'afterwards against idle': { most: 1.1 } },
  prepare:
    (contender, { scale }) =>
    (meter) =>
      withServer(contender, async (server) => {
        const rooms = scaled(100, scale)
        // Idle is taken after a short visit, so that it includes the code that a visit compiles.
        const { left: idle } = await occupy(server, 'warm-up', scaled(10, scale), 3 * scale)
        const { opened, full, busy, left, delays } = await occupy(server, 'room', rooms, 60 * scale)
        const perConnection = (full.heap - opened.heap) / (rooms * WRITERS_PER_ROOM)
        meter.record('per connection', 'bytes', perConnection)
        meter.record('per room', 'bytes', (opened.heap - idle.heap) / rooms - perConnection)
        for (const [stage, { heap, resident }] of Object.entries({
          idle,
          busy,
          afterwards: left,
        })) {
          meter.record(`heap ${stage}`, 'bytes', heap)
          meter.record(`resident ${stage}`, 'bytes', resident)
        }
        meter.record('afterwards against idle', 'ratio', left.heap / idle.heap)
        meter.record('median delay', 'ms', median(delays))
      }),
}

export const workloads = [relay, stall, connections]
