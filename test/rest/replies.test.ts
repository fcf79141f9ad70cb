import { describe, expect, it } from 'vitest'
import { model, t } from 'y-jetstream'
import { Collection, withRest } from 'y-jetstream/rest'
import { eventsOf, failureOf, ids, withJsonServer, withScriptedServer } from './fixtures.js'

const raw =
  (...args) =>
  (request) =>
    request.raw(...args)

async function fetched(reply) {
  const { server, Note } = await withScriptedServer()
  return server.answer(new Note({ id: 1 }).fetch(), reply)
}

/** The error for a reply, which must have left the model as it was. */
async function refused(reply) {
  const { server, Note } = await withScriptedServer()
  const note = new Note({ id: 1, title: 'Mine', steps: [] })
  const before = [note.uuid, note.serialize()]
  const events = eventsOf(note, 'change', 'sync')
  const error = await failureOf(server.answer(note.fetch(), reply))
  expect([note.uuid, note.serialize(), events]).toEqual([...before, []])
  return error
}

describe('an empty reply', () => {
  it.each([
    ['a 204', raw(undefined, 204)],
    ['no bytes', raw('', 200, { 'content-type': 'application/json' })],
    ['white space', raw(' \r\n')],
    ['a byte-order mark alone', raw('\ufeff')],
    ['null', raw('null')],
    ['the name of the status', raw('OK')],
  ])('changes nothing: %s', async (_, reply) => {
    const { server, Note } = await withScriptedServer()
    const notes = new Collection(Note)
    const note = notes.add({ id: 1, title: 'Mine' })
    await server.answer(note.fetch(), reply)
    await server.answer(note.save(), reply)
    await server.answer(notes.fetch(), reply)
    expect([note.title, ids(notes)]).toEqual(['Mine', [1]])
    await server.answer(note.destroy(), reply)
    expect(notes.length).toBe(0)
  })

  it('to a POST gives the id in its Location, if that is below the collection', async () => {
    const { server, Note } = await withScriptedServer()
    const idFrom = async (headers) =>
      (await server.answer(new Note().save(), raw('', 201, headers))).id
    expect(await idFrom({ location: '/v1/notes/a%20b' })).toBe('a b')
    expect(await idFrom({ location: '/jobs/3' })).toBe(null)
    expect(await idFrom({})).toBe(null)
  })

  it('is what a bare value amounts to after a save', async () => {
    const { server, Note } = await withScriptedServer()
    expect((await server.answer(new Note({ id: 1 }).save({ stars: 2 }), true)).stars).toBe(2)
  })
})

describe('a body', () => {
  const text = '{"title":"Café"}'
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le')

  it.each([
    ['a byte-order mark', raw(`\ufeff${text}`)],
    ['UTF-16', raw(utf16)],
    ['big-endian UTF-16', raw(Buffer.from(utf16).swap16())],
    [
      'a declared charset',
      raw(Buffer.from(text, 'latin1'), 200, {
        'content-type': 'application/json; charset=ISO-8859-1',
      }),
    ],
    ['the wrong media type', raw(text, 200, { 'content-type': 'text/html' })],
  ])('is read with %s', async (_, reply) => {
    expect((await fetched(reply)).title).toBe('Café')
  })

  it.each([
    [raw('<!doctype html><h1>Sign in</h1>'), 'expected JSON, got an HTML or XML page'],
    [raw('{"title": "Cut'), 'expected JSON, got damaged JSON'],
    [raw(Buffer.from(text, 'latin1')), 'bytes that are not utf-8'],
    [[{ id: 1 }], 'Note: expected a record, got an array'],
    ['done', 'Note: expected a record, got "done"'],
  ])('is refused if it is no record: %#', async (reply, message) => {
    const error = await refused(reply)
    expect([error.code, error.message]).toEqual(['invalid-reply', expect.stringContaining(message)])
  })

  it('after a DELETE may be any words, but not a page', async () => {
    const { server, Note } = await withScriptedServer()
    const notes = new Collection(Note)
    const note = notes.add({ id: 1 })
    await failureOf(server.answer(note.destroy(), raw('<h1>Sign in</h1>')))
    expect(notes.length).toBe(1)
    await server.answer(note.destroy(), raw('Deleted'))
    expect(notes.length).toBe(0)
  })

  it('that is an HTML error page is an HTTP error', async () => {
    const page = '<html>Bad gateway</html>'
    expect(await refused(raw(page, 502))).toMatchObject({ kind: 'http', status: 502, body: page })
  })
})

describe('a value', () => {
  it.each([
    ['stars', '3'],
    ['stars', 1.5],
    ['stars', null],
    ['id', { oid: 1 }],
    ['body', 7],
    ['tags', 'a,b'],
    ['tags', ['a', null]],
    ['due', '2023-02-30'],
    ['due', '2024-01-02T03:04:05'],
    ['due', '01/02/2024'],
    ['due', 1700000000],
    ['author', 5],
    ['steps', [null]],
  ])('that does not fit names its field: %s = %j', async (field, value) => {
    const error = await refused({ title: 'Theirs', extra: 1, [field]: value })
    expect(error).toMatchObject({ code: 'invalid-reply', className: 'Note', field })
    expect(error.message).toContain(`Note.${field}: expected`)
  })

  it('that fails validation is refused', async () => {
    const error = await refused({ title: 'Theirs', stars: 6 })
    expect([error.code, error.errors]).toEqual(['validation-failed', ['too many stars']])
  })

  it('of null empties a container, and an absent one leaves its field alone', async () => {
    const { server, Note } = await withScriptedServer()
    const note = new Note({ id: 1, title: 'Mine', body: 'x', tags: ['x'], due: new Date(0) })
    await server.answer(note.fetch(), { id: null, body: null, tags: null, due: null, steps: null })
    expect(note.toJSON()).toEqual(new Note({ id: 1, title: 'Mine' }).toJSON())
  })

  it.each([
    ['2024-02-29', '2024-02-29T00:00:00.000Z'],
    ['2024-02-29T10:20Z', '2024-02-29T10:20:00.000Z'],
    ['2024-02-29T10:20:30.123456+02:00', '2024-02-29T08:20:30.123Z'],
    ['2024-02-29T10:20:30.5-0530', '2024-02-29T15:50:30.500Z'],
    ['2024-02-29 10:20:30+00', '2024-02-29T10:20:30.000Z'],
    ['2024-02-29 10:20:30 UTC', '2024-02-29T10:20:30.000Z'],
  ])('that is the ISO date %s is read exactly', async (due, expected) => {
    expect((await fetched({ due })).due.toISOString()).toBe(expected)
  })

  it('of every other kind goes there and back', async () => {
    const record = { id: 1, c: '#00ff00', b: 'AQID', j: { a: [null] }, m: { k: 1 }, n: 4, r: [] }
    const { server } = await withJsonServer([record])
    const fields = {
      c: t.color(),
      b: t.bytes(),
      j: t.json(null),
      m: t.map(t.int()),
      n: t.counter(),
      r: t.richText(),
    }
    const Row = withRest(model('Row', fields), { urlRoot: `${server.url}/notes` })
    const row = await new Row({ id: 1 }).fetch()
    expect([[...row.b], row.m.get('k'), row.n.value]).toEqual([[1, 2, 3], 1, 4])
    await row.save()
    expect(server.requests[1].body).toEqual(record)
  })

  it('that is refused after a POST does not lead to a second record', async () => {
    const { server, Note } = await withScriptedServer()
    const note = new Note()
    const error = await failureOf(server.answer(note.save(), { id: 8, stars: 'many' }))
    expect([error.field, note.id]).toEqual(['stars', null])
    await server.answer(note.save(), {})
    expect(server.lines()).toEqual(['POST /notes', 'PUT /notes/8'])
  })
})

describe('an id', () => {
  it('is the same as a number and as a string', async () => {
    const { server, Note } = await withScriptedServer()
    const notes = await server.answer(new Collection(Note).fetch(), [{ id: 7 }, { id: '07' }])
    const note = notes.get('7')
    await server.answer(notes.fetch(), [{ id: '7', title: 'A' }, { id: '07' }])
    expect([ids(notes), note.title]).toEqual([[7, '07'], 'A'])
  })

  it('takes the type that its field declares', async () => {
    const idFor = async (field, id) => {
      const Row = withRest(model('Row', { id: field }), {
        urlRoot: '/',
        sync: async () => ({ id }),
      })
      return (await new Row().save()).id
    }
    expect([await idFor(t.string(), 7), await idFor(t.int(), '7')]).toEqual(['7', 7])
    expect((await failureOf(idFor(t.int(), 'a7'))).field).toBe('id')
  })

  it('of 64 bits keeps every digit', async () => {
    const { server, Note } = await withScriptedServer()
    const body = '{"id":9007199254740993,"title":"\\" 9007199254740993","size":0.12345678901234567}'
    const note = await server.answer(new Note().save(), raw(body))
    expect([note.url(), note.title]).toEqual(['/notes/9007199254740993', '" 9007199254740993'])
    expect(note.get('size')).toBeCloseTo(0.123456789)
  })
})

describe('undeclared keys', () => {
  it('are kept and sent back in a PUT, whatever their names', async () => {
    const { server, Note } = await withScriptedServer()
    const extra = JSON.parse(
      '{"meta":{"v":[1]},"url":"/x","save":1,"uuid":"u","__proto__":{"a":1}}',
    )
    const note = await server.answer(new Note({ id: 1 }).fetch(), { title: 'A', ...extra })
    expect([note.get('meta'), note.has('meta'), note.url()]).toEqual([{ v: [1] }, true, '/notes/1'])
    expect(note.toJSON()).toEqual(new Note({ id: 1, title: 'A' }).toJSON())
    await server.answer(note.save(), {})
    expect(Object.entries(server.requests[1].body)).toEqual(
      expect.arrayContaining(Object.entries(extra)),
    )
  })

  it("outlast a list's shorter record, and go when the record itself lacks them", async () => {
    const { server, Note } = await withScriptedServer()
    const notes = await server.answer(new Collection(Note).fetch(), [{ id: 1, a: 1, b: 2 }])
    await server.answer(notes.fetch(), [{ id: 1, a: 3 }])
    expect(notes.first.serialize()).toMatchObject({ a: 3, b: 2 })
    await server.answer(notes.first.fetch(), { id: 1, a: 3 })
    expect(notes.first.has('b')).toBe(false)
  })
})

describe('nested records', () => {
  it('with one id are one model, and go back whole', async () => {
    const author = { id: 5, name: 'Ada', born: 1815 }
    const steps = [{ label: 'a', done: true, note: 'kept' }]
    const { server, Note, Author } = await withJsonServer([
      { id: 1, author, steps },
      { id: 2, author },
    ])
    const [first, second] = await new Collection(Note).fetch()
    expect(first.author).toBeInstanceOf(Author)
    expect(second.author).toBe(first.author)
    await first.save()
    expect(server.requests[1].body).toMatchObject({ author, steps })
  })

  it('with no id are updated in place, and keep nothing of the one that was there', async () => {
    const { server, Note } = await withScriptedServer()
    const steps = [{ label: 'a', done: true, note: 'of a' }, { label: 'b' }]
    const note = await server.answer(new Note({ id: 1 }).fetch(), { steps })
    const [step] = note.steps
    await server.answer(note.fetch(), { steps: steps.slice(1) })
    expect(note.steps[0]).toBe(step)
    expect(note.serialize().steps).toEqual([{ label: 'b', done: false }])
  })

  it('take the ids that a save gives them', async () => {
    const { server, Note, Author } = await withScriptedServer()
    const author = new Author({ name: 'Ada' })
    const note = await server.answer(new Note({ author }).save(), { id: 1, author: { id: 5 } })
    expect(note.author).toBe(author)
    expect([author.id, author.name]).toEqual([5, 'Ada'])
  })

  it('may refer back to their parent, and sit in a map', async () => {
    const record = { id: 1, next: { id: 2, next: { id: 1 } }, named: { x: { id: 2 }, y: null } }
    const fields = { next: t.ref(() => Link), named: t.map(t.ref(() => Link)) }
    class Link extends withRest(model('Link', fields), {
      urlRoot: '/',
      sync: async () => record,
    }) {}
    const link = await new Link({ id: 1 }).fetch()
    expect(link.next.next).toBe(link)
    expect(link.named.get('x')).toBe(link.next)
    expect(link.serialize().next).toEqual({ id: 2, next: { id: 1 }, named: {} })
  })

  it('name the field that does not fit', async () => {
    const error = await refused({ author: { id: 5 }, steps: [{ label: 'a' }, { done: 'yes' }] })
    expect(error).toMatchObject({ code: 'invalid-reply', className: 'Step', field: 'done' })
  })
})
