import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { model, t } from 'y-jetstream'
import { Collection, httpSync, RestError, withRest } from 'y-jetstream/rest'
import { turn } from '../support/peers.js'
import {
  defineModels,
  eventsOf,
  failureOf,
  startJsonServer,
  withJsonServer,
  withScriptedServer,
} from './fixtures.js'

describe('against json-server', () => {
  it('fetch sets the attributes, and calls onSuccess with the model and the body', async () => {
    const record = { id: 1, title: 'Plans', body: 'Text', due: '2024-05-06T07:08:09.010Z' }
    const { Note } = await withJsonServer([record])
    const note = new Note({ id: 1 })
    const events = eventsOf(note, 'change:title', 'change', 'sync')
    const onSuccess = vi.fn()
    expect(await note.fetch({ onSuccess })).toBe(note)
    expect([note.title, `${note.body}`, note.due]).toEqual(['Plans', 'Text', new Date(record.due)])
    expect(onSuccess.mock.calls).toEqual([[note, record]])
    expect(events).toEqual(['change:title Plans', 'change', 'sync'])
  })

  it('save posts a new model, puts a known one, and patches only what it is given', async () => {
    const { server, Note } = await withJsonServer()
    const note = new Note({ body: 'Text', due: new Date(0), selected: true })
    const { uuid } = note
    await note.save({ title: 'One' })
    expect([note.id, note.isNew(), note.uuid]).toEqual([1, false, uuid])
    await note.save({ stars: 2 })
    await note.save({ title: 'Two' }, { patch: true })
    const due = '1970-01-01T00:00:00.000Z'
    const posted = { title: 'One', body: 'Text', stars: 0, due, tags: [], author: null, steps: [] }
    expect(server.requests).toEqual([
      { line: 'POST /notes', body: posted },
      { line: 'PUT /notes/1', body: { ...posted, id: 1, stars: 2 } },
      { line: 'PATCH /notes/1', body: { title: 'Two' } },
    ])
    expect(server.data().notes).toEqual([{ ...posted, id: 1, stars: 2, title: 'Two' }])
  })

  it('a patch with no values sends what is unsaved, in nested records too', async () => {
    const { server, Note } = await withJsonServer([{ id: 1, title: 'A', steps: [{ label: 'x' }] }])
    const note = await new Note({ id: 1 }).fetch()
    note.stars = 3
    await note.save(null, { patch: true })
    note.steps[0].done = true
    await note.save(null, { patch: true })
    const bodies = server.requests.slice(1).map(({ body }) => body)
    expect(bodies).toEqual([{ stars: 3 }, { steps: [{ label: 'x', done: true }] }])
  })

  it('destroy deletes the record, and takes the model from wherever it is', async () => {
    const { server, openDesk } = await withJsonServer([{ id: 1 }, { id: 2 }])
    const { scope, notes } = openDesk()
    const note = (await notes.fetch()).get(1)
    scope.root.pinned.push(note)
    const events = eventsOf(note, 'destroy')
    expect(await note.destroy()).toBe(undefined)
    expect([server.data().notes, events]).toEqual([[{ id: 2 }], ['destroy']])
    expect([notes.length, scope.root.pinned.length, note.collection]).toEqual([1, 0, null])
  })

  it('destroy of a new model asks nothing of the server', async () => {
    const { server, Note } = await withJsonServer()
    const notes = new Collection(Note)
    await notes.add({}).destroy()
    expect([notes.length, server.requests]).toEqual([0, []])
  })

  it('a destroy that fails leaves the model in place', async () => {
    const { Note } = await withJsonServer()
    const notes = new Collection(Note)
    const error = await failureOf(notes.add({ id: 9 }).destroy())
    expect([error.kind, error.status, notes.length]).toEqual(['http', 404, 1])
  })

  it('an idAttribute names the key of the id', async () => {
    const server = await startJsonServer({ users: [] }, { id: '_id' })
    const options = { idAttribute: '_id', urlRoot: `${server.url}/users` }
    const User = withRest(model('User', { _id: t.int().optional(), name: t.string() }), options)
    const user = await new User().save({ name: 'Ada' })
    await user.save({ name: 'Bo' })
    expect([user.id, server.data().users]).toEqual([1, [{ _id: 1, name: 'Bo' }]])
  })

  it('an invalid save changes nothing and sends nothing', async () => {
    const { server, Note } = await withJsonServer()
    const note = new Note()
    const events = eventsOf(note, 'error', 'change')
    const errors = [
      await failureOf(note.save({ title: 'A', stars: 6 })),
      await failureOf(note.save({ title: 7 })),
      await failureOf(new Note({ stars: 6 }).save()),
    ]
    const codes = errors.map(({ code }) => code)
    expect(codes).toEqual(['validation-failed', 'invalid-value', 'validation-failed'])
    expect(events).toEqual(['error too many stars', 'error Note.title: expected a string, got 7'])
    expect([note.title, server.requests]).toEqual(['Untitled', []])
  })
})

it('parse and serialize translate a record, in a patch too', async () => {
  const { server, Note } = await withScriptedServer()
  class Wrapped extends Note {
    override parse(body) {
      return body.note
    }
    override serialize() {
      return { note: super.serialize() }
    }
  }
  const note = await server.answer(new Wrapped({ id: 1 }).fetch(), { note: { title: 'A' } })
  await server.answer(note.save({ stars: 1 }, { patch: true }), { note: { title: 'B' } })
  expect([note.title, server.requests[1].body]).toEqual(['B', { note: { stars: 1 } }])
})

describe('failures', () => {
  it('tell a server that is down', async () => {
    const { server, Note } = await withScriptedServer()
    await server.close()
    const error = await failureOf(new Note({ id: 1 }).fetch())
    expect(error).toBeInstanceOf(RestError)
    expect(error).toMatchObject({ kind: 'network', code: 'network-error', status: undefined })
    expect(error.message).toContain('/notes/1 failed on the network: ECONNREFUSED')
  })

  it('tell a connection that breaks inside the body', async () => {
    const { server, Note } = await withScriptedServer()
    const cut = ({ response }) =>
      response.writeHead(200, { 'content-length': 99 }).write('{"id"', () => response.destroy())
    expect((await failureOf(server.answer(new Note({ id: 1 }).fetch(), cut))).kind).toBe('network')
  })

  it.each([403, 404, 500])('tell the HTTP status %i, and keep a query out', async (status) => {
    const { server, Note } = await withScriptedServer({ urlRoot: '/notes?key=secret' })
    const reply = ({ json }) => json({ why: 'no' }, status)
    const error = await failureOf(server.answer(new Note({ id: 1 }).fetch(), reply))
    expect(error).toMatchObject({ kind: 'http', code: 'http-error', status, body: { why: 'no' } })
    expect(error.message).not.toContain('secret')
  })

  it.each([
    { title: ['is taken'] },
    { errors: { title: ['is taken'] }, message: 'Invalid' },
    { errors: { title: 'is taken' } },
    { errors: [{ field: 'title', message: 'is taken' }] },
    { errors: [{ source: { pointer: '/data/attributes/title' }, detail: 'is taken' }] },
    { detail: [{ loc: ['body', 'title'], msg: 'is taken' }] },
  ])('give the messages of a 422 by field: %j', async (body) => {
    const { server, Note } = await withScriptedServer()
    const note = new Note()
    const reply = ({ json }) => json(body, 422)
    const error = await failureOf(server.answer(note.save({ title: 'Mine' }), reply))
    expect(error).toMatchObject({ kind: 'application', status: 422, errors: ['title: is taken'] })
    expect([error.fields, note.title]).toEqual([{ title: ['is taken'] }, 'Mine'])
  })

  it('put a 422 that names no field under base', async () => {
    const { server, Note } = await withScriptedServer()
    const reply = ({ json }) => json({ message: 'Over quota' }, 422)
    const { fields, errors } = await failureOf(server.answer(new Note().save(), reply))
    expect([fields, errors]).toEqual([{ base: ['Over quota'] }, ['Over quota']])
  })

  it('go to onError, else to the error event, and to neither when silent', async () => {
    const failure = new RestError('application-error', 'Refused')
    const { Note } = defineModels('', { sync: () => Promise.reject(failure) })
    const note = new Note({ id: 1 })
    const [onEvent, onError, onSuccess] = [vi.fn(), vi.fn(), vi.fn()]
    note.on('error', onEvent)
    for (const options of [{ onError }, {}, { onError, silent: true }]) {
      expect(await failureOf(note.fetch({ ...options, onSuccess }))).toBe(failure)
    }
    expect(onError.mock.calls).toEqual([[['Refused'], failure]])
    expect(onEvent.mock.calls).toEqual([[note, ['Refused'], failure]])
    expect(onSuccess).not.toHaveBeenCalled()
  })

  it('are no unhandled rejection once a handler or a listener has them', async () => {
    const { Note } = defineModels('', { sync: () => Promise.reject(new Error('Down')) })
    const unhandled = vi.fn()
    process.on('unhandledRejection', unhandled)
    onTestFinished(() => void process.off('unhandledRejection', unhandled))
    const note = new Note({ id: 1 })
    const events = eventsOf(note, 'error')
    note.fetch({ onError() {} })
    note.save()
    note.destroy({ signal: AbortSignal.abort() })
    await turn()
    expect([events, unhandled.mock.calls]).toEqual([['error Down'], []])
  })
})

describe('a request', () => {
  it('times out, closes its connection, and lets the next one go', async () => {
    const { server, Note } = await withScriptedServer()
    const note = new Note({ id: 1 })
    const [slow, next] = [failureOf(note.fetch({ timeout: 300 })), note.fetch()]
    const { response } = await server.next()
    expect(await slow).toMatchObject({ kind: 'network', code: 'timeout' })
    await expect.poll(() => response.destroyed).toBe(true)
    expect((await server.answer(next, { title: 'A' })).title).toBe('A')
  })

  it('times out by the class setting, though its sync ignores the signal', async () => {
    const { Note } = defineModels('', { sync: () => new Promise(() => {}), timeout: 5 })
    expect((await failureOf(new Note().save())).message).toBe(
      'POST /notes had no reply within 5 ms',
    )
    expect((await failureOf(new Note().save({}, { timeout: -1 }))).code).toBe('invalid-argument')
  })

  it('can be cancelled on its way or in the queue, which is no error', async () => {
    const { server, Note } = await withScriptedServer()
    const note = new Note({ id: 1 })
    const events = eventsOf(note, 'error', 'sync')
    const [running, queued] = [new AbortController(), new AbortController()]
    const first = failureOf(note.fetch({ signal: running.signal }))
    const second = failureOf(note.destroy({ signal: queued.signal }))
    const third = note.save()
    const { response } = await server.next()
    queued.abort('not now')
    expect(await second).toBe('not now')
    expect(server.lines()).toEqual(['GET /notes/1'])
    running.abort()
    expect((await first).name).toBe('AbortError')
    await expect.poll(() => response.destroyed).toBe(true)
    await server.answer(third, {})
    expect([server.lines(), events]).toEqual([['GET /notes/1', 'PUT /notes/1'], ['sync']])
  })
})

describe('sync', () => {
  it("is replaceable, and a collection's counts for its models", async () => {
    const [ofClass, ofCollection] = [vi.fn(async () => ({ id: 1 })), vi.fn(async () => ({}))]
    const { Note } = defineModels('/api', { sync: ofClass })
    const note = await new Note().save({ title: 'A' })
    await new Collection(Note, { sync: ofCollection }).add(note).destroy()
    const created = { method: 'create', url: '/api/notes', body: { title: 'A' } }
    expect(ofClass.mock.calls).toMatchObject([[{ ...created, signal: expect.any(AbortSignal) }]])
    expect(ofCollection.mock.calls).toMatchObject([[{ method: 'delete', url: '/api/notes/1' }]])
  })

  it('takes headers for each request, a last edit, and an error decoder', async () => {
    let token = 0
    const sync = httpSync({
      headers: async ({ method }) => ({ Authorization: `${method} ${++token}` }),
      fetch: (url, init) => fetch(`${url}.json`, init),
      decodeError: (_status, body) => (body.ok === false ? { title: [body.why] } : undefined),
    })
    const { server, Note } = await withScriptedServer({ sync })
    const note = await server.answer(new Note({ id: 1 }).fetch(), {})
    const error = await failureOf(server.answer(note.save(), { ok: false, why: 'is rude' }))
    expect([error.kind, error.errors]).toEqual(['application', ['title: is rude']])
    expect(server.requests).toMatchObject([
      { line: 'GET /notes/1.json', headers: { authorization: 'read 1' } },
      { headers: { authorization: 'update 2', 'content-type': 'application/json' } },
    ])
  })
})

it('a model and a collection are busy while a request is on its way', async () => {
  const { server, Note } = await withScriptedServer()
  for (const [subject, reply] of [
    [new Note({ id: 1 }), {}],
    [new Collection(Note), []],
  ]) {
    const call = subject.fetch()
    expect(subject.isBusy()).toBe(true)
    await server.answer(call, reply)
    expect(subject.isBusy()).toBe(false)
  }
})
