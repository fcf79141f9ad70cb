import { expect, test } from 'vitest'
import { connect, Shop } from '../sync/fixtures.js'
import { rawSocket, startServer } from './fixtures.js'

async function withProtocol(options) {
  let host
  const service = { accept: (socket) => socket.send('hello'), close: () => {} }
  const jetstream = { serve: (given) => (host = given) && service }
  const server = await startServer({ root: Shop, jetstream, ...options })
  const ends = []
  const join = (token) => host.join({ scopeName: 'shop', token }, (end) => ends.push(end.code))
  return { server, join, ends }
}

const setting = ({ root }, properties) => ({
  bytes: 100,
  stage: () => [{ type: 'change', uuid: root.uuid, clsName: 'Shop', properties }],
})

test('a second protocol gets the sockets on its path', async () => {
  const { frames } = await rawSocket((await withProtocol()).server, '/-/jetstream')
  await expect.poll(() => frames.map(String)).toEqual(['hello'])
})

test('it reads a scope, follows it, and changes it under the same rules as a proposal', async () => {
  const check = ({ scope }) => (scope.root.qty < 0 ? ['qty is negative'] : [])
  const { server, join } = await withProtocol({ check })
  const a = await connect(server)
  const { scope, submit, leave } = await join()
  const heard = []
  scope.onChanges.listen((fragments) => heard.push(...fragments.map((each) => each.properties)))
  a.root.name = 'from a'
  await expect.poll(() => heard).toEqual([{ name: 'from a' }])

  expect(await submit(setting(scope, { qty: -1, name: 'refused' }))).toMatchObject({
    accepted: false,
    errors: ['qty is negative'],
  })
  expect(await submit(setting(scope, { qty: 3 }))).toMatchObject({ accepted: true })
  scope.flush()
  expect(heard).toEqual([{ name: 'from a' }, { qty: 3 }])
  await expect.poll(() => [a.root.name, a.root.qty]).toEqual(['from a', 3])
  leave()
})

test('it is held to authorize, at first and later', async () => {
  const levels = { reader: 'read' }
  const authorize = ({ token }) => token in levels && { access: levels[token] }
  const { server, join, ends } = await withProtocol({ authorize, unloadAfter: 0 })
  await expect(join('stranger')).rejects.toMatchObject({ code: 'access-denied' })
  const { scope, submit } = await join('reader')
  expect(await submit(setting(scope, { qty: 1 }))).toMatchObject({ code: 'read-only' })
  delete levels.reader
  await server.reauthorize()
  expect(ends).toEqual(['access-denied'])
  await expect.poll(() => server.metrics().rooms).toBe(0)
})
