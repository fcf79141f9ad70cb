import { describe, expect, it } from 'vitest'
import { model, t } from 'y-jetstream'
import { Collection, withRest } from 'y-jetstream/rest'
import { thrownBy } from '../support/peers.js'
import { failureOf } from './fixtures.js'

function recorded(options = {}) {
  const calls = []
  const sync = async ({ method, url }) => void calls.push(`${method} ${url}`)
  class Note extends withRest(model('Note', { title: t.string() }), { sync, ...options }) {}
  return { Note, calls }
}

describe('url', () => {
  it("is the collection's, with the id once there is one", () => {
    const { Note } = recorded({ urlRoot: '/unused' })
    const note = new Collection(Note, { url: '/notes' }).add({})
    expect(note.url()).toBe('/notes')
    note.id = 1
    expect(note.url()).toBe('/notes/1')
  })

  it('is the urlRoot outside a collection, as an option or a method', () => {
    const { Note } = recorded({ urlRoot: '/notes/' })
    class Draft extends Note {
      override urlRoot() {
        return '/drafts?v=2'
      }
    }
    const urls = [new Note(), new Note({ id: 1 }), new Draft({ id: 1 })].map((note) => note.url())
    expect(urls).toEqual(['/notes/', '/notes/1', '/drafts/1?v=2'])
  })

  it('is a clear error with neither', async () => {
    const { Note, calls } = recorded()
    expect(() => new Note().url()).toThrow('Note: it has no URL. Give it a urlRoot')
    expect((await failureOf(new Note().save())).code).toBe('no-url')
    expect((await failureOf(new Collection(Note).fetch())).code).toBe('no-url')
    expect(calls).toEqual([])
  })

  it('encodes the id, and refuses one that would name another resource', () => {
    const { Note } = recorded({ urlRoot: '/notes' })
    expect(new Note({ id: 'a/b ?#é%' }).url()).toBe('/notes/a%2Fb%20%3F%23%C3%A9%25')
    for (const id of ['.', '..', '\ud800']) {
      expect(thrownBy(() => new Note({ id }).url()).code).toBe('no-url')
    }
  })
})

describe('the base URL', () => {
  it('comes from the collection, then the instance, then the class, and may be empty', async () => {
    const { Note, calls } = recorded({ urlRoot: '/notes' })
    const note = new Note({ id: 1 })
    await note.fetch()
    Note.baseUrl = '/class/'
    await note.fetch()
    note.baseUrl = '/instance'
    await note.fetch()
    const notes = new Collection(Note)
    notes.add(note)
    await note.fetch()
    await notes.fetch()
    notes.baseUrl = '/collection'
    await note.fetch()
    expect([note.baseUrl, new Note().baseUrl]).toEqual(['/collection', '/class/'])
    expect(calls).toEqual([
      'read /notes/1',
      'read /class/notes/1',
      'read /instance/notes/1',
      'read /instance/notes/1',
      'read /class/notes',
      'read /collection/notes/1',
    ])
  })

  it('is not put before an absolute URL', async () => {
    const { Note, calls } = recorded({ baseUrl: '/api', urlRoot: 'https://notes.test/notes' })
    await new Note({ id: 1 }).fetch()
    expect(calls).toEqual(['read https://notes.test/notes/1'])
  })

  it('is asked for where a relative URL means nothing', async () => {
    const { Note } = recorded({ urlRoot: '/notes', sync: undefined })
    const { code, message } = await failureOf(new Note({ id: 1 }).fetch())
    expect([code, message]).toEqual(['no-url', expect.stringContaining('Set a baseUrl')])
  })
})

it('each of the four requests may have a URL of its own, below the base', async () => {
  const { Note, calls } = recorded({ baseUrl: '/api' })
  class Routed extends Note {
    override fetchUrl() {
      return `/show/${this.id}`
    }
    override createUrl() {
      return '/new'
    }
    override updateUrl() {
      return `/edit/${this.id}`
    }
    override destroyUrl() {
      return `/trash/${this.id}`
    }
  }
  await new Routed().save()
  const note = new Routed({ id: 1 })
  await Promise.all([note.fetch(), note.save(), note.save({}, { patch: true }), note.destroy()])
  expect(calls).toEqual([
    'create /api/new',
    'read /api/show/1',
    'update /api/edit/1',
    'patch /api/edit/1',
    'delete /api/trash/1',
  ])
})

it('a query is encoded, and joins that of the URL', async () => {
  const { Note, calls } = recorded()
  const query = { q: 'a&b=c #', page: 2, tag: ['x', 'y'], none: undefined }
  await new Collection(Note, { url: '/notes?page=1&sort=id' }).fetch({ query })
  expect(calls).toEqual(['read /notes?sort=id&q=a%26b%3Dc+%23&page=2&tag=x&tag=y'])
})
