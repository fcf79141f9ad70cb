import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { lmdbStore } from 'y-jetstream/lmdb'
import { AWKWARD_NAMES } from '../../src/testing/acceptance.js'
import { memoryStore } from 'y-jetstream/testing'
import * as Y from 'yjs'
import {
  EMPTY_STEP_1,
  expectText,
  gated,
  rawSocket,
  startServer,
  stockClient,
  syncedClient,
  temporaryFolder,
  textOf,
  type,
  updateFrame,
  updateOf,
} from './fixtures.js'

describe('stock providers', () => {
  test('share a plain document, to which the server adds nothing', async () => {
    const server = await startServer()
    const [a, b] = [stockClient(server), await syncedClient(server)]
    type(a, 'written before connecting')
    await expectText(b, 'written before connecting')
    b.doc.getText('text').delete(7, 18)
    await expectText(a, 'written')
    await expect.poll(() => server.metrics().appends).toBe(2)
    const { doc } = await syncedClient(server)
    expect([...doc.share.keys()]).toEqual(['text'])
    expect(Y.encodeStateVector(doc)).toEqual(Y.encodeStateVector(a.doc))
  })

  test('find a write after a graceful restart, though its author left at once', async () => {
    const folder = temporaryFolder()
    const server = await startServer({ store: lmdbStore(folder) })
    const a = await syncedClient(server)
    type(a, 'last words')
    a.provider.destroy()
    await server.close()
    const restarted = await startServer({ store: lmdbStore(folder) })
    expect(textOf(await syncedClient(restarted))).toBe('last words')
  })

  test('that arrive during a slow load share one read, and are told nothing early', async () => {
    const store = memoryStore()
    const update = updateOf((doc) => doc.getArray('items').push([1, 2, 3]))
    await store.append('room', { epoch: 'e', entries: [{ update }] })
    const gate = gated(store, 'read')
    gate.isOpen = false
    const server = await startServer({ store: gate.store })
    const clients = [stockClient(server), stockClient(server)]
    const seen = clients.map(({ doc, synced }) => synced.then(() => doc.getArray('items').length))
    await expect.poll(() => server.metrics().messages).toBe(4)
    gate.open()
    expect(await Promise.all(seen)).toEqual([3, 3])
    expect(gate.calls).toBe(1)
  })

  test('get a room of its own for any name that a person would type', async () => {
    const server = await startServer()
    for (const [at, name] of AWKWARD_NAMES.entries()) {
      const client = await syncedClient(server, name)
      expect(textOf(client)).toBe('')
      type(client, `${at}`)
      client.provider.destroy()
    }
    for (const [at, name] of AWKWARD_NAMES.entries()) {
      const client = stockClient(server, name)
      await expectText(client, `${at}`)
      client.provider.destroy()
    }
  })

  test('are asked for their state when an update overtakes the one it builds on', async () => {
    const server = await startServer()
    const [a, b] = [await syncedClient(server), await syncedClient(server)]
    // With the provider as its origin, an update is taken for the server's, and not sent.
    Y.applyUpdate(
      a.doc,
      updateOf((doc) => type({ doc }, 'from a tab, ')),
      a.provider,
    )
    type(a, 'then here')
    await expectText(b, 'from a tab, then here')
    expect(server.metrics().refusedConnections).toBe(0)
  })

  test('see who is present, who has left, and who has come back', async () => {
    const server = await startServer()
    const a = await syncedClient(server)
    a.provider.awareness.setLocalState({ name: 'a' })
    const b = await syncedClient(server)
    const names = () => [...b.provider.awareness.getStates().values()].flatMap((s) => s.name ?? [])
    await expect.poll(names).toEqual(['a'])
    a.provider.ws.terminate()
    await expect.poll(names).toEqual([])
    await expect.poll(names).toEqual(['a'])
  })
})

test('a busy room sends far fewer frames than it takes, and every edit', async () => {
  const server = await startServer()
  const reader = await syncedClient(server)
  let frames = 0
  reader.provider.ws.on('message', () => frames++)
  const writers = await Promise.all(Array.from({ length: 30 }, () => rawSocket(server)))
  const docs = writers.map(() => new Y.Doc())
  for (const { socket } of writers) socket.send(EMPTY_STEP_1)
  for (let round = 0; round < 300; round++) {
    const at = round % 30
    writers[at].socket.send(updateFrame(updateOf((doc) => type({ doc }, 'x'), docs[at])))
    await expect.poll(() => server.metrics().messages, { interval: 1 }).toBeGreaterThan(round)
  }
  await expectText(reader, 'x'.repeat(300))
  expect(frames).toBeLessThan(150)
})

test('a long log is folded into a snapshot', async () => {
  const store = memoryStore()
  const server = await startServer({ store: store.reopen() })
  const a = await syncedClient(server)
  for (let round = 1; round <= 12; round++) {
    a.doc.getMap('map').set('image', new Uint8Array(100_000).fill(round))
    await expect.poll(() => server.metrics().appends).toBe(round)
  }
  await server.close()
  const { snapshot, entries } = await store.read('room')
  expect(snapshot.update.length).toBeLessThan(101_000)
  expect(entries.length).toBeLessThan(4)
  const { doc } = await syncedClient(await startServer({ store }))
  expect(doc.getMap('map').get('image')[0]).toBe(12)
})

test('a second process reads the embedded store beside a running server', async () => {
  const folder = temporaryFolder()
  const server = await startServer({ store: lmdbStore(folder) })
  type(await syncedClient(server), 'hello')
  await expect.poll(() => server.metrics().appends).toBe(1)
  const script = `
    import { lmdbStore } from './adapters/lmdb/index.ts'
    const store = lmdbStore(process.argv[1])
    console.log(await store.list(), (await store.read('room')).entries.length)
    await store.close()`
  const flags = ['--import', 'tsx', '--input-type=module', '--eval', script, folder]
  const { stdout } = await promisify(execFile)(process.execPath, flags, {
    env: { ...process.env, FORCE_COLOR: '0' },
  })
  expect(stdout).toBe("[ 'room' ] 1\n")
})
