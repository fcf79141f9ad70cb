import { expect, test } from 'vitest'
import { memoryStore } from 'y-jetstream/testing'
import * as Y from 'yjs'
import {
  EMPTY_STEP_1,
  expectText,
  frame,
  rawSocket,
  startServer,
  syncedClient,
  textOf,
  type,
  updateFrame,
  updateOf,
} from './fixtures.js'

const LIMITS = {
  messageBytes: 50_000,
  documentBytes: 20_000,
  nesting: 8,
  presenceBytes: 1000,
  messagesPerSecond: 50,
}

const typed = (text) => updateOf((doc) => type({ doc }, text))
const deepValue = updateOf((doc) => doc.getMap('map').set('deep', [[[[[[[[[1]]]]]]]]]))
const presence = (...entries) => frame(1, frame(entries.length, ...entries.flat()))
const several = (count, item) => Array.from({ length: count }, (_, index) => item(index))

test.each([
  ['a text frame', ['hello'], 4400, /text/],
  ['an empty frame', [new Uint8Array()], 4400, /empty/],
  ['invalid UTF-8 in a string', [frame(1, frame(1, 7, 1, Uint8Array.of(0xff)))], 4400, /UTF-8/],
  ['a frame cut short', [updateFrame(typed('lost')).slice(0, -3)], 4400, /cut short/],
  ['an update cut short', [updateFrame(typed('lost').slice(0, -3))], 4400, /update/],
  ['a state vector cut short', [frame(0, 0, Uint8Array.of(5, 1))], 4400, /cut short/],
  ['an endless number', [new Uint8Array(400).fill(0x80)], 4400, /number/],
  ['an unknown type', [frame(42)], 4400, /42 is not a type/],
  ['an unknown kind of sync message', [frame(0, 9, Uint8Array.of(0))], 4400, /9 is not a kind/],
  ["a server's message", [frame(112)], 4400, /only a server/],
  ['a proposal with no handshake', [frame(102, 'id', 0, Uint8Array.of(0))], 4400, /handshake/],
  ['presence that is not JSON', [presence([7, 1, '{'])], 4400, /not JSON/],
  ['a later protocol', [frame(100, 2)], 4406, /version 2/],
  ['too large a message', [new Uint8Array(50_001)], 1009, /^$/],
  ['too large a document', [updateFrame(typed('x'.repeat(30_000)))], 4413, /documentBytes/],
  ['too deep a value', [updateFrame(deepValue)], 4413, /nesting/],
  ['too large a presence', [presence([7, 1, `"${'x'.repeat(1000)}"`])], 4413, /presenceBytes/],
  ['too deep a presence', [presence([7, 1, '['.repeat(9) + ']'.repeat(9)])], 4413, /nesting/],
  ['too many presences', several(9, (id) => presence([id, 1, '{}'])), 4413, /presenceBytes/],
  ['too many messages', several(200, () => presence()), 4529, /messagesPerSecond/],
])('%s ends that socket alone, and leaves the document', async (_, frames, code, reason) => {
  const store = memoryStore()
  const server = await startServer({ store: store.reopen(), limits: LIMITS })
  const [a, b] = [await syncedClient(server), await syncedClient(server)]
  type(a, 'before')

  const { socket, closed } = await rawSocket(server)
  for (const each of [...frames, updateFrame(typed('after the refusal'))]) socket.send(each)
  expect(await closed).toEqual({ code, reason: expect.stringMatching(reason) })

  type(a, ', after')
  await expectText(b, 'before, after')
  expect(server.metrics().refusedConnections).toBe(1)
  await server.close()
  const fresh = await syncedClient(await startServer({ store }))
  expect([textOf(fresh), fresh.doc.share.size]).toEqual(['before, after', 1])
})

test('a text frame that is not UTF-8 ends that socket', async () => {
  const { socket, closed } = await rawSocket(await startServer())
  socket.send(Uint8Array.of(0xff, 0xfe), { binary: false })
  expect((await closed).code).toBe(1007)
})

test.each([
  ['/', /"" cannot be/],
  ['/100%', /encodeURIComponent/],
  ['/a%00b', /NUL/],
  [`/${'%C3%A9'.repeat(513)}`, /scopeNameBytes is 1024/],
  ['/-/nothing', /No such service/],
])('a path that names no room is refused (%#)', async (path, reason) => {
  const { closed } = await rawSocket(await startServer(), path)
  expect(await closed).toEqual({ code: 4404, reason: expect.stringMatching(reason) })
})

test('the size of a document is what it holds, and not all that was ever written', async () => {
  const server = await startServer({ limits: { documentBytes: 20_000 } })
  const [a, b] = [await syncedClient(server), await syncedClient(server)]
  for (const letter of 'abcdef') {
    a.doc.getText('text').delete(0, textOf(a).length)
    type(a, letter.repeat(15_000))
    await expectText(b, letter.repeat(15_000))
  }
})

test('a document that is over its limit still takes deletions', async () => {
  const store = memoryStore()
  await store.append('room', { epoch: 'e', entries: [{ update: typed('x'.repeat(5000)) }] })
  const server = await startServer({ store, limits: { documentBytes: 1000 } })
  const [a, b] = [await syncedClient(server), await syncedClient(server)]
  a.doc.getText('text').delete(1, 4999)
  await expectText(b, 'x')
  type(a, 'y')
  await expectText(b, 'xy')
})

test('a reader that falls behind is dropped, and the others go on', async () => {
  const server = await startServer({ limits: { bufferedBytes: 1000 } })
  const closes = []
  const connection = { bufferedBytes: 0, send: () => {}, close: (...close) => closes.push(close) }
  server.accept({ scopeName: 'room' }, connection).onFrame(EMPTY_STEP_1)
  const [a, b] = [await syncedClient(server), await syncedClient(server)]
  connection.bufferedBytes = 2000
  type(a, 'more')
  await expectText(b, 'more')
  expect(closes).toEqual([[4529, expect.stringMatching(/bufferedBytes is 1000/)]])
})

test('an update with a gap before it is neither applied nor relayed', async () => {
  const server = await startServer()
  const doc = new Y.Doc()
  type({ doc }, 'never sent')
  const { socket, frames } = await rawSocket(server)
  socket.send(updateFrame(updateOf(() => type({ doc }, ', sent'), doc)))
  await expect.poll(() => frames.map((bytes) => [...bytes])).toEqual([[...EMPTY_STEP_1]])
  expect((await syncedClient(server)).doc.store.pendingStructs).toBeNull()
})
