import { describe, expect, it } from 'vitest'
import { model, t } from 'y-jetstream'
import { Collection, withRest } from 'y-jetstream/rest'
import { connect } from '../support/peers.js'
import {
  failureOf,
  ids,
  startJsonServer,
  titles,
  withJsonServer,
  withScriptedServer,
} from './fixtures.js'

describe("one model's requests", () => {
  it.each([false, true])(
    'a save during a slow POST updates its record (patch: %s)',
    async (patch) => {
      const server = await startJsonServer({ people: [] }, { delays: { POST: 200 } })
      const fields = { name: t.string(), age: t.int() }
      const Person = withRest(model('Person', fields), { urlRoot: `${server.url}/people` })
      const person = new Person()
      await Promise.all([person.save({ name: 'Ada' }), person.save({ age: 36 }, { patch })])
      expect(server.lines()).toEqual(['POST /people', `${patch ? 'PATCH' : 'PUT'} /people/1`])
      expect(server.data().people).toEqual([{ id: 1, name: 'Ada', age: 36 }])
      expect(person.toJSON()).toEqual({ id: 1, name: 'Ada', age: 36 })
    },
  )

  it('keep their order, and the URL of a collection that the model has left', async () => {
    const { server, Note } = await withJsonServer([], { delays: { POST: 30 } })
    class Homeless extends Note {
      override urlRoot() {}
    }
    const notes = new Collection(Homeless, { url: '/notes' })
    const note = notes.add({})
    const calls = [note.save(), note.fetch(), note.destroy()]
    notes.remove(note)
    await Promise.all(calls)
    expect(server.lines()).toEqual(['POST /notes', 'GET /notes/1', 'DELETE /notes/1'])
  })

  it('make one record when a change listener saves', async () => {
    const { server, Note } = await withJsonServer()
    const note = new Note()
    const saves = []
    note.on('change:title', () => saves.push(note.save()))
    await note.save({ title: 'A' })
    await Promise.all(saves)
    expect(server.lines()).toEqual(['POST /notes', 'PUT /notes/1'])
  })

  it('include what a change listener sets', async () => {
    const { server, Note } = await withJsonServer()
    const note = new Note()
    note.on('change:title', () => (note.stars = 1))
    await note.save({ title: 'A' })
    expect(server.data().notes).toMatchObject([{ title: 'A', stars: 1 }])
  })

  it('send nothing of a change set that is taken back', async () => {
    const { server, openDesk } = await withJsonServer()
    const { scope, notes } = openDesk()
    const note = notes.add({ title: 'Kept' })
    let saved
    const change = () => {
      saved = note.save({ title: 'Gone' })
      throw new Error('No')
    }
    expect(() => scope.createAtomicChangeSet(change)).toThrow('No')
    await saved
    expect(titles(server.data().notes)).toEqual(['Kept'])
  })
})

describe('a late reply to a model', () => {
  it.each(['fetch', 'save'])('to %s leaves what was edited meanwhile', async (method) => {
    const { server, openDesk } = await withScriptedServer()
    const [a, b] = [openDesk(), openDesk()]
    connect(a.scope, b.scope)
    const note = a.notes.add({ id: 1, title: 'Old', body: 'old' })
    const call = note[method]()
    note.title = 'Mine'
    b.notes.get(1).body.insert(3, ' and theirs')
    await server.answer(call, { id: 1, title: 'Old', body: 'old', stars: 4 })
    expect([note.title, `${note.body}`, note.stars]).toEqual(['Mine', 'old and theirs', 4])
  })

  it('leaves a value that was put back during its save', async () => {
    const { server, Note } = await withScriptedServer()
    const note = await server.answer(new Note({ id: 1 }).fetch(), { title: 'A' })
    const saved = note.save({ title: 'B' })
    note.title = 'A'
    expect((await server.answer(saved, { title: 'B' })).title).toBe('A')
  })

  it('leaves unsaved fields that a patch did not send, and takes the rest', async () => {
    const { server, Note } = await withScriptedServer()
    const note = await server.answer(new Note({ id: 1 }).fetch(), { body: 'old', stars: 1 })
    note.body.set('unsaved')
    const saved = note.save({ title: ' b ' }, { patch: true })
    await server.answer(saved, { title: 'b', body: 'old', stars: 2 })
    expect([note.title, `${note.body}`, note.stars]).toEqual(['b', 'unsaved', 2])
  })

  it('leaves what a waiting save is to send', async () => {
    const { server, Note } = await withScriptedServer()
    const note = await server.answer(new Note({ id: 1 }).fetch(), { title: 'A', stars: 1 })
    note.stars = 2
    const [fetched, saved] = [note.fetch(), note.save({ title: 'A' })]
    await server.answer(fetched, { title: 'Theirs', stars: 1, tags: ['new'] })
    await server.answer(saved, {})
    expect(server.requests[2].body).toMatchObject({ title: 'A', stars: 2, tags: ['new'] })
  })

  it('leaves an edit made while its fetch waited, but not what an earlier reply set', async () => {
    const { server, Note } = await withScriptedServer()
    const note = new Note({ id: 1 })
    const [saved, fetched] = [note.save(), note.fetch()]
    note.title = 'Mine'
    await server.answer(saved, { stars: 1 })
    await server.answer(fetched, { title: 'Untitled', stars: 2 })
    expect([note.title, note.stars]).toEqual(['Mine', 2])
  })

  it('leaves edits to nested records, even one that it lacks', async () => {
    const { server, Note } = await withScriptedServer()
    const record = { author: { id: 5, name: 'Ada' }, steps: [{ label: 'a' }, { label: 'b' }] }
    const note = await server.answer(new Note({ id: 1 }).fetch(), record)
    const fetched = note.fetch()
    note.author.name = 'Ada L.'
    note.steps[1].done = true
    await server.answer(fetched, { ...record, steps: [{ label: 'a' }] })
    expect([note.author.name, note.steps[1].done]).toEqual(['Ada L.', true])
  })

  it('is dropped if the model stands for another record by then', async () => {
    const { server, Note } = await withScriptedServer()
    const note = new Note({ id: 1 })
    const fetched = note.fetch()
    note.id = 2
    await server.answer(fetched, { id: 1, title: 'First' })
    expect([note.id, note.title]).toEqual([2, 'Untitled'])
  })

  it('replaces an edit from before the fetch, unless told to keep it', async () => {
    const { server, Note } = await withScriptedServer()
    const note = await server.answer(new Note({ id: 1 }).fetch(), { title: 'A', stars: 1 })
    note.title = 'Unsaved'
    await server.answer(note.fetch({ keepEdits: true }), { title: 'B', stars: 2 })
    expect([note.title, note.stars]).toEqual(['Unsaved', 2])
    await server.answer(note.fetch(), { title: 'B', stars: 2 })
    expect(note.title).toBe('B')
  })
})

describe.each(['alone', 'in a scope'])('a late reply to a collection %s', (place) => {
  const RECORDS = [1, 2, 3].map((id) => ({ id, title: `N${id}` }))

  /** A collection of three, with a second fetch on its way. */
  async function refetching() {
    const { server, Note, openDesk } = await withScriptedServer()
    const notes = place === 'alone' ? new Collection(Note) : openDesk().notes
    await server.answer(notes.fetch(), RECORDS)
    const fetched = notes.fetch()
    const request = await server.next()
    const arrive = (records = RECORDS) => (request.json(records), fetched)
    return { server, notes, arrive }
  }

  it('leaves edits, and an edited member that it lacks', async () => {
    const { notes, arrive } = await refetching()
    notes.get(1).title = 'Mine'
    notes.get(2).title = 'Also mine'
    await arrive([{ id: 1, title: 'N1', stars: 3 }])
    expect([titles(notes), notes.get(1).stars]).toEqual([['Mine', 'Also mine'], 3])
  })

  it('neither drops what was created nor brings back what was taken out', async () => {
    const { server, notes, arrive } = await refetching()
    await server.answer(notes.create({ title: 'N4' }), { id: 4 })
    await server.answer(notes.get(1).destroy(), {})
    notes.remove(notes.get(2))
    notes.add({ title: 'Draft' }, { at: 0 })
    await arrive()
    expect(titles(notes)).toEqual(['Draft', 'N3', 'N4'])
  })

  it('leaves a new order', async () => {
    const { notes, arrive } = await refetching()
    notes.reset([...notes].reverse())
    expect(ids(await arrive([...RECORDS, { id: 4 }]))).toEqual([3, 2, 1, 4])
  })

  it('does not undo a save that began before it was asked for', async () => {
    const { server, notes, arrive } = await refetching()
    await arrive()
    const saves = [1, 2].map((id) => notes.get(id).save({ title: 'Saved' }))
    const puts = [await server.next(), await server.next()]
    const fetched = notes.fetch()
    puts[0].json({})
    await Promise.race(saves)
    await server.answer(fetched, RECORDS)
    expect(titles(notes)).toEqual(['Saved', 'Saved', 'N3'])
    puts[1].json({})
    await Promise.all(saves)
  })

  it("does not undo a member's later fetch", async () => {
    const { server, notes, arrive } = await refetching()
    await server.answer(notes.get(1).fetch(), { title: 'Newer' })
    expect(titles(await arrive())).toEqual(['Newer', 'N2', 'N3'])
  })

  it('is dropped once a later fetch has been merged', async () => {
    const { server, notes, arrive } = await refetching()
    await server.answer(notes.fetch({ query: { q: 'later' } }), [{ id: 9 }])
    expect(ids(await arrive())).toEqual([9])
  })

  it('is replaced by a later fetch that was already on its way', async () => {
    const { server, notes, arrive } = await refetching()
    const later = notes.fetch()
    await arrive([{ id: 1, title: 'Older' }, { id: 7 }])
    expect(titles(await server.answer(later, RECORDS))).toEqual(['N1', 'N2', 'N3'])
  })

  it('adds pages in the order in which they were asked for', async () => {
    const { server, notes, arrive } = await refetching()
    const second = notes.fetch({ remove: false })
    const request = await server.next()
    request.json([{ id: 4 }])
    await failureOf(server.answer(notes.get(1).fetch(), ({ raw }) => raw('', 500)))
    await arrive()
    expect(ids(await second)).toEqual([1, 2, 3, 4])
  })

  it('and the reply to a POST that it overtook end as one object', async () => {
    const { server, notes, arrive } = await refetching()
    const created = notes.create({ title: 'N4' })
    const post = await server.next()
    await arrive([{ id: 4, title: 'N4', stars: 0 }, ...RECORDS])
    notes.get(4).stars = 5
    post.json({ id: 4 })
    const note = await created
    expect([ids(notes), note.stars]).toEqual([[4, 1, 2, 3], 5])
    expect(notes.get(4)).toBe(note)
    expect(note.uuid[14]).toBe('4')
  })
})
