import { expect, test } from 'vitest'
import { createNetwork, memoryStore } from 'y-jetstream/testing'
import { copyRoom } from '../../src/server/copy-room.js'
import { intercept } from '../server/fixtures.js'
import { add, Shop, simulate } from '../sync/fixtures.js'

async function written() {
  const network = createNetwork()
  const client = await simulate({ root: Shop }, network).join()
  const save = () => network.until(client.session.saved())
  add(client, 'a')
  client.root.notes.insert(0, 'text')
  client.root.stock.increment(1)
  await save()
  return { from: network.store, to: memoryStore(), root: client.root, save }
}

test('a copy that was cut short is completed by the next, and a third changes nothing', async () => {
  const { from, to } = await written()
  const failing = intercept(to, (method, call) =>
    method === 'append' ? Promise.reject(new Error('Disk full')) : call(),
  )
  await expect(copyRoom(from, failing, 'shop')).rejects.toThrow('Disk full')
  expect(await to.proposals('shop')).toEqual([])
  expect(await copyRoom(from, to, 'shop')).toBe('copied')
  expect(await to.proposals('shop')).toEqual(await from.proposals('shop'))
  expect(await copyRoom(from, to, 'shop')).toBe('unchanged')
})

test.each([
  ['an insertion', ({ notes }) => notes.insert(0, 'more ')],
  ['a deletion', ({ notes }) => notes.delete(0, 1)],
])('a target that lacks %s is refused and left alone', async (_, edit) => {
  const { from, to, root, save } = await written()
  await copyRoom(from, to, 'shop')
  const before = await to.heads(['shop'])
  edit(root)
  await save()
  await expect(copyRoom(from, to, 'shop')).rejects.toMatchObject({ code: 'scope-exists' })
  expect(await to.heads(['shop'])).toEqual(before)
})

test('a source that is written to meanwhile is reported', async () => {
  const { from, to, root, save } = await written()
  const slow = intercept(to, async (method, call) => {
    if (method === 'replace') root.name = 'changed'
    return save().then(call)
  })
  await expect(copyRoom(from, slow, 'shop')).rejects.toMatchObject({ code: 'scope-busy' })
})
