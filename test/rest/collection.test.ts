import { describe, expect, it, vi } from 'vitest'
import { Collection } from 'y-jetstream/rest'
import { thrownBy } from '../support/peers.js'
import {
  defineModels,
  eventsOf,
  failureOf,
  ids,
  titles,
  withJsonServer,
  withScriptedServer,
} from './fixtures.js'

const EVENTS = ['add', 'remove', 'reset', 'change', 'update']

describe.each(['alone', 'in a scope'])('a collection %s', (place) => {
  const open = ({ Note, openDesk }) => (place === 'alone' ? new Collection(Note) : openDesk().notes)
  const models = defineModels()
  const { Note, Author } = models

  it('adds models and plain values, one or many, and finds them', () => {
    const notes = open(models)
    const [one, draft] = notes.add([{ id: 1 }, new Note()])
    const two = notes.add({ id: 'b' }, { at: 1 })
    expect([...notes]).toEqual([one, two, draft])
    expect([notes.length, notes.first, notes.at(1), notes.last]).toEqual([3, one, two, draft])
    const found = [1, '1', 'b', draft.cid, 2, null].map((key) => notes.get(key))
    expect(found).toEqual([one, one, two, draft, undefined, undefined])
    draft.id = 2
    one.id = 3
    expect([notes.get(2), notes.get(3), notes.get(1)]).toEqual([draft, one, undefined])
  })

  it('has one object for each id', () => {
    const notes = open(models)
    const note = notes.add({ id: 1, stars: 2 })
    expect(notes.add([note, new Note({ id: 1 }), { id: '1', title: 'A' }])).toEqual([
      note,
      note,
      note,
    ])
    expect([notes.length, note.id, note.title, note.stars]).toEqual([1, 1, 'A', 2])
  })

  it('fires add, change, remove and reset, unless silent', () => {
    const notes = open(models)
    const events = eventsOf(notes, ...EVENTS)
    const run = (options) => {
      const [one, two] = notes.add([{ id: 1 }, { id: 2 }], options)
      two.set({ title: 'A' }, options)
      notes.remove(one, options)
      one.title = 'No longer heard'
      notes.reset([{ id: 3 }], options)
      expect(ids(notes)).toEqual([3])
      return events.splice(0).join()
    }
    expect(run()).toBe('add 1,add 2,update,change 2,remove 1,update,reset,update')
    expect(run({ silent: true })).toBe('')
  })

  it('drops the listeners of an owner', () => {
    const [notes, owner, callback] = [open(models), {}, vi.fn()]
    for (const event of EVENTS) notes.on(event, callback, { owner })
    notes.removeObservers(owner)
    notes.add({})
    notes.reset()
    expect([notes.length, callback.mock.calls]).toEqual([0, []])
  })

  it('adds all or none', () => {
    const notes = open(models)
    const events = eventsOf(notes, ...EVENTS)
    const codeOf = (...args) => thrownBy(() => notes.add(...args)).code
    expect(codeOf([{ id: 1 }, { stars: 6 }])).toBe('validation-failed')
    expect(codeOf([{ id: 1 }, new Author()])).toBe('invalid-value')
    expect(codeOf({ id: 1 }, { at: 1 })).toBe('invalid-value')
    expect([notes.length, notes.get(1), events]).toEqual([0, undefined, []])
  })

  it('creates a record, and adds its model only if the server takes it', async () => {
    const setup = await withJsonServer()
    const notes = open(setup)
    const events = eventsOf(notes, 'add', 'error')
    const onSuccess = vi.fn()
    const note = await notes.create({ title: 'New' }, { onSuccess })
    await notes.create({ id: 'chosen' })
    await failureOf(notes.create({ stars: 6 }))
    await setup.server.close()
    expect((await failureOf(notes.create({}, { onError() {} }))).kind).toBe('network')
    expect([ids(notes), ids(setup.server.data().notes)]).toEqual(Array(2).fill([1, 'chosen']))
    expect(events).toEqual(['add 1', 'add chosen', 'error too many stars'])
    expect(note.collection).toBe(notes)
    expect(onSuccess.mock.calls).toEqual([[note, setup.server.data().notes[0]]])
  })

  it('merges a fetch by id, in the order of the reply, and keeps instances', async () => {
    const setup = await withJsonServer([1, 2, 3].map((id) => ({ id, title: `N${id}` })))
    const notes = await open(setup).fetch()
    const [one, , three] = notes
    notes.add({ title: 'Draft' })
    const events = eventsOf(notes, ...EVENTS, 'sync')
    setup.server.data().notes = [{ id: 4 }, { id: 3, title: 'Edited' }, { id: 1, title: 'N1' }]
    await notes.fetch()
    expect(titles(notes)).toEqual(['Untitled', 'Edited', 'Draft', 'N1'])
    expect([notes.get(1) === one, notes.get(3) === three]).toEqual([true, true])
    expect(events.sort()).toEqual(['add 4', 'change 3', 'remove 2', 'sync', 'update'])

    setup.server.data().notes = [{ id: 3, title: 'Quiet' }]
    await notes.fetch({ silent: true })
    expect([titles(notes), events.length]).toEqual([['Quiet', 'Draft'], 5])
  })

  it('fetches page by page', async () => {
    const setup = await withJsonServer([1, 2, 3, 4, 5].map((id) => ({ id })))
    const notes = await open(setup).fetch({ query: { _page: 1, _limit: 2 } })
    expect([ids(notes), notes.total]).toEqual([[1, 2], 5])
    while (notes.nextPage) await notes.fetch({ query: notes.nextPage, remove: false })
    expect([ids(notes), setup.server.requests.length]).toEqual([[1, 2, 3, 4, 5], 3])
    await notes.fetch({ query: { _page: 2, _limit: 2 } })
    expect(ids(notes)).toEqual([3, 4])
  })

  it.each([
    [{ id: 3, stars: 'many' }, 'at index 2: Note.stars: expected an integer'],
    [{ title: 'No id' }, 'at index 2: Note.id: expected an id'],
    [null, 'at index 2: Note: expected a record, got null'],
    [{ id: 3, stars: 6 }, 'too many stars'],
  ])('takes nothing of a reply with the record %j', async (record, message) => {
    const setup = await withScriptedServer()
    const notes = open(setup)
    notes.add([{ id: 1, title: 'Mine' }, { id: 9 }])
    const events = eventsOf(notes, ...EVENTS, 'error')
    const reply = [{ id: 1, title: 'Theirs' }, { id: 2 }, record]
    await failureOf(setup.server.answer(notes.fetch(), reply))
    expect([ids(notes), notes.first.title, notes.get(2)]).toEqual([[1, 9], 'Mine', undefined])
    expect(events).toEqual([expect.stringContaining(message)])
  })
})

it("a collection's parse finds the records, and the model's parse reads each", async () => {
  const { server, Note } = await withScriptedServer()
  class Renamed extends Note {
    override parse({ note_id, heading }) {
      return { id: note_id, title: heading }
    }
  }
  const reply = { items: [{ note_id: 1, heading: 'A' }] }
  const error = await failureOf(server.answer(new Collection(Renamed).fetch(), reply))
  expect(error.message).toContain('Give the collection a parse function')
  const notes = new Collection(Renamed, { parse: (body) => body.items })
  await server.answer(notes.fetch(), reply)
  expect([notes.get(1).title, notes.first instanceof Renamed]).toEqual(['A', true])
})

it("a model's parse that opens an envelope lets bare records through", async () => {
  const { server, Note } = await withScriptedServer()
  class Wrapped extends Note {
    override parse(body) {
      return body.data
    }
  }
  expect(ids(await server.answer(new Collection(Wrapped).fetch(), [{ id: 1 }]))).toEqual([1])
})

it('a collection refuses a plain class, a foreign list and an unknown event', () => {
  const { Note, Step } = defineModels()
  expect(() => new Collection(Step)).toThrow('needs a class made with withRest()')
  expect(() => new Collection(Note, { list: [] })).toThrow('t.list(() => Note), got an array')
  expect(() => new Collection(Note, { list: new Note().steps })).toThrow('got Note.steps')
  expect(() => new Collection(Note).on('added', () => {})).toThrow('no event "added"')
})
