import fc from 'fast-check'
import { expect, it, onTestFinished } from 'vitest'
import { model, Scope, Session, t, UndoManager } from 'y-jetstream'
import { Collection, withRest } from 'y-jetstream/rest'
import { createServer } from 'y-jetstream/server'
import { memoryStore } from 'y-jetstream/testing'
import { websocket } from 'y-jetstream/websocket'
import { batchesOf, connect, merge, reload, sync, updatesOf } from '../support/peers.js'
import { defineModels, eventsOf, ids, titles, withJsonServer } from './fixtures.js'

const recordFor = (id) => ({
  id,
  title: `Note ${id}`,
  body: 'Some text',
  due: '2024-05-06T07:08:09.000Z',
  tags: ['a', 'b'],
  author: { id: id % 10, name: 'Ada' },
  steps: [{ label: 'first' }],
  undeclared: { rank: id },
})

it('a record that one peer fetches appears on another, which can save it whole', async () => {
  const { server: api, Desk, openDesk } = await withJsonServer([recordFor(1)])
  const server = await createServer({ port: 0, store: memoryStore(), root: Desk })
  onTestFinished(() => server.close())
  const [a, b] = [openDesk(), openDesk()]
  for (const { scope } of [a, b]) {
    const session = new Session({ transport: websocket(server.url) })
    onTestFinished(() => session.close())
    await session.fetch(scope)
  }
  const events = eventsOf(b.notes, 'add', 'change')
  await a.notes.fetch()
  await expect.poll(() => events).toEqual(['add 1'])
  const note = b.notes.get(1)
  expect([note.uuid, note.author.name]).toEqual([a.notes.get(1).uuid, 'Ada'])

  await note.save({ title: 'From the other peer' })
  expect(api.lines()).toEqual(['GET /notes', 'PUT /notes/1'])
  expect(api.data().notes).toMatchObject([{ ...recordFor(1), title: 'From the other peer' }])
  await expect.poll(() => a.notes.get(1).title).toBe('From the other peer')
})

it(
  'fetching 10,000 unchanged records again writes nothing, on any peer',
  { timeout: 120_000 },
  async () => {
    const records = Array.from({ length: 10_000 }, (_, id) =>
      id % 100 === 0 ? recordFor(id) : { id, title: `Note ${id}`, body: 'Text' },
    )
    const { Note, openDesk } = await withJsonServer(records)
    const { scope, notes } = openDesk()
    const updates = updatesOf(scope)
    await notes.fetch()
    expect([notes.length, updates.length]).toEqual([10_000, 1])
    await notes.fetch()
    expect(updates.length).toBe(1)

    const peer = reload(scope)
    const peerUpdates = updatesOf(peer)
    await new Collection(Note, { list: peer.root.notes }).fetch()
    expect([peer.root.notes.length, peerUpdates]).toEqual([10_000, []])
  },
)

it('a fetch is one change set, of only what differs', async () => {
  const { server, openDesk } = await withJsonServer([1, 2, 3].map(recordFor))
  const { scope, notes } = openDesk()
  await notes.fetch()
  const [one, , three] = notes
  const [updates, batches] = [updatesOf(scope), batchesOf(scope)]
  server.data().notes[0].title = 'Edited'
  server.data().notes[2].steps[0].label = 'second'
  await notes.fetch()
  scope.flush()
  expect([updates.length, batches.length]).toEqual([1, 1])
  expect(batches[0].fragments.map(({ uuid, properties }) => [uuid, properties])).toEqual([
    [one.uuid, { title: 'Edited' }],
    [three.steps[0].uuid, { label: 'second' }],
  ])
})

it('two peers that fetch apart end with one object, and with the edits of both', async () => {
  const { openDesk } = await withJsonServer([1, 2].map(recordFor))
  const [a, b] = [openDesk(), openDesk()]
  await Promise.all([a.notes.fetch(), b.notes.fetch()])
  const [mine, theirs] = [a.notes.get(1), b.notes.get(1)]
  mine.body.insert(0, 'A: ')
  mine.steps[0].done = true
  theirs.body.insert(9, '!')
  theirs.steps[0].label = 'renamed'
  merge(a.scope, b.scope)
  expect([ids(a.scope.root.notes), ids(b.notes)]).toEqual(Array(2).fill([1, 2]))
  expect(b.notes.get(1)).toBe(theirs)
  expect(mine.serialize()).toMatchObject({
    body: 'A: Some text!',
    tags: ['a', 'b'],
    steps: [{ label: 'renamed', done: true }],
  })
})

it('a fetched record has one uuid, by its class and id, however it was fetched', async () => {
  const { Note, openDesk } = await withJsonServer([recordFor(1)])
  const listed = (await openDesk().notes.fetch()).first
  const single = await new Note({ id: '1' }).fetch()
  const added = await openDesk().notes.add({ id: 1 }).fetch()
  expect([single.uuid, added.uuid]).toEqual([listed.uuid, listed.uuid])
  expect(single.uuid).toBe('5ba6f03f-778d-558e-85e0-de522bd2b0fd')
  expect([listed.author.id, listed.author.uuid === listed.uuid]).toEqual([1, false])
})

it('a record that one peer creates and another fetches shows once', async () => {
  const { openDesk } = await withJsonServer()
  const [a, b] = [openDesk(), openDesk()]
  const { uuid } = await a.notes.create({ title: 'New' })
  await b.notes.fetch()
  merge(a.scope, b.scope)
  for (const { notes } of [a, b]) expect([...notes].map((note) => note.uuid)).toEqual([uuid])
  await b.notes.fetch()
  merge(a.scope, b.scope)
  expect(a.scope.root.notes.map((note) => note.uuid)).toEqual([uuid])
})

it('two lists of a scope share the object for a record, also after it was removed', async () => {
  const { Note, openDesk } = await withJsonServer([{ id: 1, title: 'Fetched' }])
  const { scope, notes } = openDesk()
  await notes.create({ title: 'Created' })
  const [fetched, created] = await notes.fetch()
  fetched.title = 'Stale'
  notes.remove(fetched)
  const pinned = await new Collection(Note, { list: scope.root.pinned }).fetch()
  expect([pinned.at(0) === fetched, pinned.at(1) === created]).toEqual([true, true])
  expect(titles(pinned)).toEqual(['Fetched', 'Created'])
})

it("a collection follows its list, whoever edits it, and a peer's ids", async () => {
  const { Note, openDesk } = await withJsonServer()
  const [a, b] = [openDesk(), openDesk()]
  connect(a.scope, b.scope)
  const events = eventsOf(b.notes, 'add', 'remove', 'change', 'update')
  const note = new Note()
  a.scope.root.notes.push(note, new Note({ id: 9 }))
  await note.save()
  expect(b.notes.get(1).collection).toBe(b.notes)
  a.scope.root.notes.move(0, 1)
  await note.destroy()
  expect(events.join()).toBe('add null,add 9,update,change 1,update,remove 1,update')
})

it('undo takes back edits, and not what the server said', async () => {
  const { openDesk } = await withJsonServer([{ id: 1, title: 'Fetched' }])
  const { scope, notes } = openDesk()
  const draft = notes.add({})
  const undo = new UndoManager(scope)
  await notes.fetch()
  await draft.save({ title: 'Saved' })
  expect([undo.undo(), undo.undo()]).toEqual([true, false])
  expect([ids(notes), titles(notes)]).toEqual([
    [2, 1],
    ['Untitled', 'Fetched'],
  ])
})

it('a fetch makes no model until one is read', async () => {
  let made = 0
  const read = async () => Array.from({ length: 100 }, (_, id) => ({ id }))
  class Row extends withRest(model('Row', {}), { urlRoot: '/rows', sync: read }) {
    readonly serial = ++made
  }
  const scope = new Scope({ name: 'rows', root: model('Table', { rows: t.list(() => Row) }) })
  const rows = await new Collection(Row, { list: scope.root.rows }).fetch()
  await rows.fetch()
  // The first is the one that the collection asks for its URL.
  expect([rows.length, rows.get(50).serial]).toEqual([100, 2])
})

it('a fetched value of a guarded field is confirmed by the server', async () => {
  const fields = { price: t.int().guarded() }
  const Item = withRest(model('Item', fields), { sync: async () => [{ id: 1, price: 5 }] })
  const Shop = model('Shop', { items: t.list(() => Item) })
  const server = await createServer({ port: 0, store: memoryStore(), root: Shop })
  onTestFinished(() => server.close())
  const scopes = [1, 2].map(() => new Scope({ name: 'shop', root: Shop }))
  const session = () => new Session({ transport: websocket(server.url) })
  for (const [scope, each] of scopes.map((scope) => [scope, session()])) {
    onTestFinished(() => each.close())
    await each.fetch(scope)
  }
  const [a, b] = scopes.map(({ root }) => new Collection(Item, { url: '/', list: root.items }))
  await a.fetch()
  await expect.poll(() => b.get(1)?.price).toBe(5)
  expect(a.get(1).price).toBe(5)
})

it('peers that fetch, add, renumber and remove at random show each id once, alike', async () => {
  const small = fc.nat(4)
  const step = fc.tuple(fc.nat(1), fc.nat(7), small, fc.uniqueArray(small))
  const check = async (steps) => {
    let records
    const { Note, openDesk } = defineModels('', { sync: async () => records })
    const peers = [openDesk(), openDesk()]
    const heard = peers.map(({ notes, scope }, index) => {
      scope.doc.clientID = index + 1
      const members = new Set()
      notes.on('add', (note) => members.add(note))
      notes.on('remove', (note) => members.delete(note))
      return members
    })
    for (const [who, action, id, listed] of steps) {
      const { scope, notes } = peers[who]
      records = listed.map((each) => ({ id: each }))
      const refused = () => {
        notes.add([{ id }, {}])
        notes.last.stars = 6
      }
      await [
        () => notes.fetch(),
        () => notes.add({ id }),
        () => scope.root.notes.push(new Note({ id })),
        () => notes.first?.set({ id }),
        () => notes.last?.unset('id'),
        () => notes.remove(notes.get(id) ?? []),
        () => expect(() => scope.createAtomicChangeSet(refused)).toThrow('too many stars'),
        () => sync(peers[0].scope, peers[1].scope),
      ][action]()
      peers.forEach((peer, index) => {
        const known = (models) => ids(models).filter((each) => each !== null)
        expect(known(peer.notes).sort()).toEqual([...new Set(known(peer.scope.root.notes))].sort())
        const cids = (models) => [...models].map(({ cid }) => cid).sort()
        expect(cids(heard[index])).toEqual(cids(peer.notes))
        for (const note of peer.notes) expect(peer.notes.get(note.id ?? note.cid)).toBe(note)
      })
    }
    merge(peers[0].scope, peers[1].scope)
    const [left, right] = peers.map(({ notes }) => [...notes].map(({ uuid }) => uuid))
    expect(left).toEqual(right)
  }
  const steps = fc.array(step, { minLength: 10, maxLength: 30 })
  await fc.assert(fc.asyncProperty(steps, check), {
    seed: 1,
    numRuns: 30,
  })
})

it('tells of a move in its list, and keeps one made while a fetch is on its way', async () => {
  const records = [{ id: 1 }, { id: 2 }, { id: 3 }]
  const Card = withRest(model('Card', {}), { urlRoot: '/cards', sync: async () => records })
  const { root } = new Scope({ name: 'deck', root: model('Deck', { cards: t.list(() => Card) }) })
  const cards = new Collection(Card, { list: root.cards })
  await cards.fetch()
  let updates = 0
  cards.on('update', () => updates++)
  const fetched = cards.fetch()
  root.cards.move(0, 2)
  await fetched
  expect([updates, ids(cards)]).toEqual([1, [2, 3, 1]])
})
