import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { model, t } from 'y-jetstream'
import { createServer } from 'y-jetstream/server'
import { createNetwork, memoryStore } from 'y-jetstream/testing'
import {
  EMPTY_STEP_1,
  expectText,
  intercept,
  rawSocket,
  recordingLogger,
  startServer,
  syncedClient,
  type,
} from './fixtures.js'

class Board extends model('Board', { x: t.number(0) }) {}

const get = (server, route) => fetch(server.url.replace('ws', 'http') + route)

test('health turns bad while the store fails, and good again', async () => {
  let isFailing = true
  const store = intercept(memoryStore(), async (method, call) => {
    if (method === 'append' && isFailing) throw new Error('Disk full')
    return call()
  })
  const server = await startServer({ store, logger: recordingLogger() })
  const health = async () => {
    const response = await get(server, '/-/health')
    return [response.status, (await response.json()).status]
  }
  expect(await health()).toEqual([200, 'ok'])
  type(await syncedClient(server), 'x')
  await expect.poll(health).toEqual([503, 'store-failing'])
  isFailing = false
  await expect.poll(health).toEqual([200, 'ok'])
})

test('metrics are in Prometheus format, and name no scope', async () => {
  const server = await startServer()
  await syncedClient(server, 'private plans')
  const text = await (await get(server, '/-/metrics')).text()
  expect(text).toContain('# TYPE y_jetstream_rooms gauge\ny_jetstream_rooms 1\n')
  expect(text).toContain('# TYPE y_jetstream_room_loads_total counter\n')
  expect(text).not.toContain('private')
  expect((await get(server, '/room')).status).toBe(404)
})

test('it shares an HTTP server with other routes and sockets, and leaves it open', async () => {
  const http = createHttpServer((request, response) => {
    if (!server.handleRequest(request, response)) response.end('app')
  })
  onTestFinished(() => http.close().closeAllConnections())
  const chat = new WebSocketServer({ noServer: true })
  http.on('upgrade', (request, stream, head) => {
    if (request.url === '/syncing') chat.handleUpgrade(request, stream, head, (to) => to.send('hi'))
  })
  const server = await startServer({ server: http, port: undefined, path: '/sync' })
  await once(http.listen(0, '127.0.0.1'), 'listening')
  const origin = { url: `ws://127.0.0.1:${http.address().port}` }
  expect(server.url).toBe(`${origin.url}/sync`)

  type(await syncedClient(server), 'attached')
  await expectText(await syncedClient(server), 'attached')
  expect((await get(server, '/-/health')).status).toBe(200)
  const { frames } = await rawSocket(origin, '/syncing')
  await expect.poll(() => frames.map(String)).toEqual(['hi'])
  await server.close()
  expect(await (await get(origin, '/')).text()).toBe('app')
})

test('a silent room gets a heartbeat well within the 30 s that a provider waits', async () => {
  const network = createNetwork()
  const frames = []
  const connection = { send: (frame) => frames.push([...frame]), close: () => {} }
  network.startServer().accept({ scopeName: 'room' }, connection).onFrame(EMPTY_STEP_1)
  await network.flush()
  frames.length = 0
  await network.advance(15_000)
  expect(frames).toEqual([[1, 1, 0]])
})

test('closing asks clients to come back, closes the store, and can be repeated', async () => {
  const store = memoryStore()
  const server = await startServer({ store })
  const { closed } = await rawSocket(server)
  await Promise.all([server.close(), server.close()])
  expect(await closed).toEqual({ code: 4503, reason: 'The server is shutting down' })
  await expect(store.list()).rejects.toMatchObject({ code: 'store-closed' })
  await expect(server.compact('room')).rejects.toMatchObject({ code: 'server-closed' })
})

test('a port in use is named, and the store is not left open', async () => {
  const port = Number(new URL((await startServer()).url).port)
  const store = memoryStore()
  await expect(createServer({ port, store })).rejects.toThrow(`Cannot listen on 127.0.0.1:${port}`)
  await expect(store.list()).rejects.toMatchObject({ code: 'store-closed' })
})

test.each([
  [{ store: undefined }, /option store to be a store/],
  [{ port: '80' }, /option port to be a whole number.*got "80"/],
  [{ path: 'sync' }, /option path/],
  [{ authorize: true }, /option authorize to be a function/],
  [{ check: () => [] }, /option root/],
  [{ root: class Plain {} }, /option root to be a class that .* made with model\(\)/],
  [{ root: Board, models: [undefined] }, /option models to be an array of model classes/],
  [{ root: Board, models: [model('Board', {})] }, /Two different classes .* "Board"/],
  [{ root: Board, procedures: { buy: () => {} } }, /option procedures.buy to be an object/],
  [{ limits: { messageSize: 1 } }, /no limit "messageSize"/],
  [{ limits: { nesting: 0 } }, /limits.nesting to be at least 1/],
])('the options %j are refused', async (options, reason) => {
  await expect(createServer({ port: 0, store: memoryStore(), ...options })).rejects.toThrow(reason)
})
