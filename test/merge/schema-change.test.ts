import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { model, t } from 'y-jetstream'
import { Folder, Item, names } from '../support/models.js'
import {
  errorsOf,
  ID_ORDERS,
  merge,
  open,
  pair,
  reload,
  send,
  sync,
  turn,
  updatesOf,
} from '../support/peers.js'

const NoteV1 = model('Note', {
  title: t.string(),
  state: t.enum(['open', 'done']),
  dropped: t.int(),
})
const BoardV1 = model('Board', { notes: t.list(() => NoteV1) })

const NoteV2 = model(
  'Card',
  {
    heading: t.string().renamedFrom('title'),
    state: t.enum(['open', 'done', 'blocked']),
    body: t.text('Empty'),
    links: t.list(t.string()),
  },
  { renamedFrom: 'Note' },
)
const Sticker = NoteV2.extend('Sticker', { emoji: t.string() })
const BoardV2 = model('Board', { notes: t.list(() => NoteV2), pinned: t.ref(() => NoteV2) })

test('an older version edits and reorders what it knows, and the newer one loses nothing', async () => {
  const v2 = open(BoardV2, { models: [Sticker] })
  const sticker = new Sticker({ heading: 's', emoji: '⭐' })
  v2.root.notes.push(
    new NoteV2({ heading: 'a', state: 'blocked', body: 'text' }),
    sticker,
    new NoteV2({ heading: 'b' }),
  )
  v2.root.pinned = sticker

  const v1 = reload(v2, BoardV1)
  const [errors, updates] = [errorsOf(v1), updatesOf(v1)]
  const known = ['a', 'b'].map((title) => ({ title, state: 'open', dropped: 0 }))
  expect([v1.root.notes.map((note) => note.toJSON()), updates]).toEqual([known, []])
  await turn()
  expect(
    errors.map(({ code, className, field }) => `${code} ${className}.${field}`).sort(),
  ).toEqual([
    'invalid-stored-value Note.state',
    'unknown-class Sticker.undefined',
    'unknown-field Board.pinned',
    'unknown-field Note.body',
    'unknown-field Note.links',
  ])

  v1.root.notes[0].set({ title: 'edited', dropped: 7 })
  v1.root.notes.move(1, 0)
  v1.root.notes.replace([...v1.root.notes, new NoteV1({ title: 'c' })])
  sync(v1, v2)
  expect(v2.root.notes.map(({ heading }) => heading)).toEqual(['b', 'edited', 's', 'c'])
  expect([v2.root.notes[1].state, `${v2.root.notes[1].body}`, v2.root.pinned.emoji]).toEqual([
    'blocked',
    'text',
    '⭐',
  ])
  expect(reload(v2, BoardV1).root.notes[1].dropped).toBe(7)
})

describe.each(ID_ORDERS)('client ids $first and $second', (ids) => {
  test('a renamed field gets an offline edit under its old name, and an added one merges', () => {
    const v1 = open(BoardV1)
    v1.root.notes.push(new NoteV1({ title: 'old' }))
    const [a, b] = pair(BoardV2, ids)
    for (const [scope, mark] of [
      [a, 'a'],
      [b, 'b'],
    ]) {
      send(v1, scope)
      scope.root.notes[0].body.insert(mark === 'a' ? 0 : 5, mark)
      scope.root.notes[0].links.push(mark)
    }
    v1.root.notes[0].title = 'edited offline'
    send(v1, a)
    merge(a, b)
    const [note] = b.root.notes
    expect([b.root.notes.length, note.heading, `${note.body}`, note.links.toSorted()]).toEqual([
      1,
      'edited offline',
      'aEmptyb',
      ['a', 'b'],
    ])
  })

  test('valid edits that merge into an invalid state are reported, and block nothing else', async () => {
    class Team extends model('Team', { name: t.string(), members: t.list(() => Item) }) {
      override validate(next) {
        return [
          next.members.length === 0 && 'needs a member',
          next.name === 'bad' && 'bad name',
        ].filter(Boolean)
      }
    }
    const [a, b] = pair(Team, ids, (root) => root.members.push(new Item(), new Item()))
    const [errors, observed] = [errorsOf(a), []]
    b.root.observeError((messages) => observed.push(messages))
    a.root.members.splice(0, 1)
    b.root.members.splice(1, 1)
    const updates = updatesOf(a)
    merge(a, b)
    await turn()

    const violation = { uuid: a.root.uuid, className: 'Team', errors: ['needs a member'] }
    expect(errors).toMatchObject([{ code: 'invalid-after-merge', ...violation }])
    expect([observed, a.root.members.length, updates.length]).toEqual([[['needs a member']], 0, 1])
    expect(reload(a).validate()).toMatchObject([violation])
    a.root.name = 'still editable'
    expect(() => (a.root.name = 'bad')).toThrow('Team: bad name')
    a.root.members.push(new Item())
    expect(a.validate()).toEqual([])
  })
})

test('a field whose type changed is a new field, and each version keeps its own', async () => {
  const [v1, v2] = [t.string(), t.int(1)].map((size) => open(model('Root', { size })))
  const errors = errorsOf(v2)
  v1.root.size = 'large'
  v2.root.size = 3
  sync(v1, v2)
  await turn()
  expect([v1.root.size, v2.root.size]).toEqual(['large', 3])
  expect(errors[0].message).toBe(
    'Root: the document has a field "size" with another type than the class gives it',
  )
})

test('a reference that arrives before its object reads as absent until that comes', async () => {
  const [a, b, c] = [open(Item), open(Item), open(Item)]
  b.root.name = 'has a root'
  sync(a, b, c)
  a.root.next = new Item({ name: 'late' })
  send(a, b)
  const updates = updatesOf(b)
  b.root.items.push(b.root.next)
  const [errors, added] = [errorsOf(c), []]
  c.root.observeCollectionAdd('items', ({ name }) => added.push(name))
  Y.applyUpdate(c.doc, updates[0])
  await turn()
  expect([c.root.items.length, errors[0].code]).toEqual([0, 'dangling-reference'])
  send(a, c)
  expect([names(c.root.items), added]).toEqual([['late'], ['late']])
})

test('whatever a faulty peer writes, reads do not throw and edits go on', () => {
  const All = Item.extend('All', {
    when: t.date(),
    data: t.bytes(),
    json: t.json(null),
    text: t.text('a'),
    page: t.richText(),
    count: t.counter(),
    tags: t.list(t.color()),
    kids: t.list(() => Item).owned(),
  })
  const junk = [
    () => 5,
    () => 'junk',
    () => '[[1],{},"x",[null]]',
    () => null,
    () => [{}],
    () => new Uint8Array([9]),
    () => new Y.Map(),
    () => Y.Array.from([{}, 1, 'x', null]),
  ]
  const source = open(All)
  source.root.kids.push(new All())
  source.root.items.push(new All({ kids: [source.root.kids[0]] }))
  source.root.items[0].set({
    name: 'a',
    when: new Date(1),
    data: new Uint8Array(1),
    json: 1,
    next: new Item(),
  })
  let cases = 0
  for (const map of ['objects', 'layouts', 'fields', 'owners'].map((name) => `jetstream.${name}`)) {
    for (const key of source.doc.getMap(map).keys()) {
      for (const make of junk) {
        const [faulty, live] = [reload(source), reload(source)]
        faulty.close()
        live.toFragments()
        faulty.doc.getMap(map).set(key, make())
        send(faulty, live)
        for (const scope of [live, reload(faulty)]) {
          for (const { uuid } of scope.toFragments()) {
            const object = scope.getObjectById(uuid)
            if (!(object instanceof All)) continue
            object.text.insert(0, 'b')
            object.tags.push('#000000')
            object.kids.push(new Item())
          }
          expect(reload(scope).toFragments(), `${map} ${key} ${make}`).toEqual(scope.toFragments())
        }
        cases++
      }
    }
  }
  expect(cases).toBeGreaterThan(200)
})

test.each(['meta', 'layouts', 'objects', 'initials', 'fields', 'owners', 'guarded'])(
  'list content that a faulty peer puts into the map of %s is ignored',
  (name) => {
    const scope = open(Folder)
    scope.root.children.push(new Folder({ name: 'a' }))
    const doc = new Y.Doc()
    doc.getText(`jetstream.${name}`).insert(0, 'junk')
    send({ doc }, scope)
    scope.root.cover = scope.root.children[0]
    expect(reload(scope).root.cover.name).toBe('a')
  },
)
