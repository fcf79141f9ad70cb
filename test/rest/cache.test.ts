import { expect, it, vi } from 'vitest'
import { cachedSync, Collection, httpSync } from 'y-jetstream/rest'
import { defineModels, failureOf, startJsonServer, titles, withScriptedServer } from './fixtures.js'

async function withCache(options = {}) {
  const records = ['One', 'Two', 'Three'].map((title, index) => ({ id: index + 1, title }))
  const server = await startJsonServer({ notes: records })
  const storage = new Map()
  const sync = cachedSync(httpSync(), { storage, ...options })
  return { server, storage, ...defineModels(server.url, { sync }) }
}

it('a cache answers the reads that it has seen while the network is down, and no write', async () => {
  const { server, Note } = await withCache()
  await Promise.all([new Collection(Note).fetch(), new Note({ id: 1 }).fetch()])
  await server.close()
  expect(titles(await new Collection(Note).fetch())).toEqual(['One', 'Two', 'Three'])
  const note = await new Note({ id: 1 }).fetch()
  expect(note.title).toBe('One')
  expect((await new Note({ id: 1, title: 'Mine' }).fetch()).title).toBe('Mine')
  expect((await failureOf(new Note({ id: 2 }).fetch())).kind).toBe('network')
  expect((await failureOf(note.save())).kind).toBe('network')
})

it('a cached reply undoes nothing that happened after it', async () => {
  const { server, Note } = await withCache()
  const notes = await new Collection(Note).fetch()
  await notes.get(1).fetch()
  await notes.get(1).save({ title: 'Saved' })
  notes.get(2).title = 'Unsaved'
  await notes.create({ title: 'Created' })
  await notes.get(3).destroy()
  await server.close()
  await Promise.all([notes.fetch(), notes.get(1).fetch()])
  expect(titles(notes)).toEqual(['Saved', 'Unsaved', 'Created'])
})

it('a cache keeps users apart, and can encrypt', async () => {
  const algorithm = { name: 'AES-GCM', length: 256 }
  const key = await crypto.subtle.generateKey(algorithm, false, ['encrypt', 'decrypt'])
  let user = 'ada'
  const { server, storage, Note } = await withCache({ user: () => user, key })
  await new Note({ id: 3 }).fetch()
  await server.close()
  expect([...storage.values()]).toEqual([expect.not.stringContaining('Three')])
  expect((await new Note({ id: 3 }).fetch()).title).toBe('Three')
  user = 'bo'
  expect((await failureOf(new Note({ id: 3 }).fetch())).kind).toBe('network')
})

it('a cache hides no refusal, and its own faults fail no request', async () => {
  const onError = vi.fn()
  const storage = { get: () => '{"title":"Cached"}', set: () => Promise.reject(new Error('Full')) }
  const sync = cachedSync(httpSync(), { storage, onError })
  const { server, Note } = await withScriptedServer({ sync })
  const note = await server.answer(new Note({ id: 1 }).fetch(), { title: 'Fresh' })
  expect([note.title, onError.mock.calls]).toEqual(['Fresh', [[new Error('Full')]]])
  expect((await failureOf(server.answer(note.fetch(), ({ raw }) => raw('', 403)))).status).toBe(403)
})
