import { once } from 'node:events'
import { describe, expect, test } from 'vitest'
import { WebSocketServer } from 'ws'
import { createNetwork, transportSuite } from 'y-jetstream/testing'
import { websocket } from 'y-jetstream/websocket'

const fixtures = {
  async websocket(accept) {
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
    await once(server, 'listening')
    server.on('connection', (socket, request) => {
      const receiver = accept({ scopeName: decodeURIComponent(request.url.slice(1)) }, socket)
      socket.on('message', (frame) => receiver.onFrame(frame))
      socket.on('close', (code, reason) => receiver.onClose(code, `${reason}`))
    })
    const sever = () => {
      server.clients.forEach((socket) => socket.terminate())
      return new Promise((resolve) => server.close(resolve))
    }
    const transport = websocket(`ws://127.0.0.1:${server.address().port}`)
    return { transport, sever, dispose: sever }
  },
  'in-memory link'(accept) {
    const network = createNetwork()
    const link = network.link({ accept })
    const timer = setInterval(() => network.flush(), 1)
    return { transport: link, sever: () => link.partition(), dispose: () => clearInterval(timer) }
  },
}

describe.each(Object.entries(fixtures))('%s', (_, setup) => {
  for (const { name, run } of transportSuite(setup)) {
    test(name, () => expect(run()).resolves.toBeUndefined())
  }
})

test.each([
  undefined,
  '',
  'localhost:1234',
  'ftp://127.0.0.1?token=secret',
  'tcp://me:secret@127.0.0.1',
  'me:secret@127.0.0.1',
])('websocket(%j) says what an address looks like', (url) => {
  expect(() => websocket(url)).toThrow(/such as ws:\/\/127.0.0.1:1234, got (?!.*secret)/)
})
