import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { open as openLmdb } from 'lmdb'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import * as Y from 'yjs'
import { Scope, Session } from 'y-jetstream'
import { lmdbStore } from 'y-jetstream/lmdb'
import { createServer } from 'y-jetstream/server'
import { memoryStore } from 'y-jetstream/testing'
import { connect } from '../sync/fixtures.js'
import { Sample, VALUES } from './models.js'

// The samples were written by the first release. Never make them again: add new ones beside them.

const sample = (name) => readFileSync(new URL(name, import.meta.url))
const bytes = (base64) => new Uint8Array(Buffer.from(base64, 'base64'))
const newScope = () => new Scope({ name: 'sample', root: Sample })
const wire = JSON.parse(sample('wire-1.json'))

function expectWhole({ root }) {
  const [byDefault, confirmed, born, shared] = root.parts
  expect([root.parts.length, byDefault.string]).toEqual([4, 'default'])
  expect([root.ref, born.ref, shared.uuid]).toEqual([
    born,
    shared,
    '11111111-2222-4333-8444-555555555555',
  ])
  for (const object of [root, confirmed, born, shared, byDefault.parts[0]]) {
    expect(object.toJSON()).toMatchObject(VALUES)
  }
}

async function serve(store) {
  const check = ({ scope }) => (scope.root.price > 9 ? ['too dear'] : [])
  const server = await createServer({ port: 0, store, root: Sample, check })
  onTestFinished(() => server.close())
  return server
}

/** Sends the recorded client's frames, and waits until the server has decided on its proposals. */
async function replayClient(server) {
  const socket = new WebSocket(`${server.url}/sample`)
  onTestFinished(() => socket.close())
  const received = []
  socket.on('message', (frame) => received.push(frame))
  socket.on('open', () => wire.client.forEach((frame) => socket.send(bytes(frame))))
  await expect.poll(() => received.some((frame) => frame.includes('too dear'))).toBe(true)
}

test('a document opens whole', () => {
  const scope = newScope()
  Y.applyUpdate(scope.doc, sample('document-1.yjs'))
  expectWhole(scope)
})

test("today's seeds and default ids are the document's", () => {
  const scope = newScope()
  scope.root.text.insert(0, '>')
  scope.root.list.insert(0, 'first')
  scope.root.parts[0].string = 'renamed'
  Y.applyUpdate(scope.doc, sample('document-1.yjs'))
  expect(scope.root.toJSON()).toMatchObject({
    text: '>Untitled 😀',
    list: ['first', 'default', 'added'],
  })
  expect([scope.root.parts.length, scope.root.parts[0].string]).toEqual([4, 'renamed'])
})

test('an lmdb store opens whole, and remembers the proposals that it has decided', async () => {
  const path = mkdtempSync(join(tmpdir(), 'y-jetstream-format-'))
  onTestFinished(() => rmSync(path, { recursive: true }))
  const environment = openLmdb({ path, noSubdir: false })
  for (const [name, entries] of Object.entries(JSON.parse(sample('lmdb-1.json')))) {
    const table = environment.openDB({ name, encoding: 'binary', keyEncoding: 'binary' })
    for (const [key, value] of entries) table.putSync(bytes(key), bytes(value))
  }
  await environment.close()

  const server = await serve(lmdbStore(path))
  expectWhole(await connect(server, { scope: newScope() }))
  await replayClient(server)
  expectWhole(await connect(server, { scope: newScope() }))
  expect(server.metrics()).toMatchObject({ acceptedProposals: 0, refusedProposals: 0 })
})

test("a server understands a recorded client's messages", async () => {
  const server = await serve(memoryStore())
  await replayClient(server)
  expectWhole(await connect(server, { scope: newScope() }))
})

test("a session understands a recorded server's messages", async () => {
  const transport = {
    connect(_, receiver) {
      queueMicrotask(() => {
        receiver.onOpen()
        setImmediate(() => wire.server.forEach((frame) => receiver.onFrame(bytes(frame))))
      })
      return { send() {}, close: (code, reason) => receiver.onClose(code, reason) }
    },
  }
  const [session, scope] = [new Session({ transport }), newScope()]
  onTestFinished(() => session.close())
  await session.fetch(scope)
  expectWhole(scope)
})
