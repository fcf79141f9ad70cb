import { describe, expect, test } from 'vitest'
import { model, t } from 'y-jetstream'
import { names } from '../support/models.js'
import { ID_ORDERS, merge, open, pair, reload, send, sizeOf, updatesOf } from '../support/peers.js'

class Card extends model('Card', { name: t.string(), body: t.text() }) {}
class Column extends model('Column', {
  name: t.string(),
  cards: t.list(() => Card).owned(),
  help: t.ref(
    () => Card,
    () => new Card({ name: 'help', body: 'Read me' }),
  ),
}) {}
class Board extends model('Board', {
  title: t.text('Untitled'),
  theme: t.string('light'),
  columns: t
    .list(
      () => Column,
      () => ['todo', 'done'].map((name) => new Column({ name })),
    )
    .owned(),
  tags: t.list(t.string()),
  levels: t.list(t.int(), [1, 2]),
  limits: t.map(t.int(), { todo: 3, done: 9 }),
  notes: t.text(),
  page: t.richText([{ type: 'paragraph' }]),
  votes: t.counter(10),
}) {}

describe.each(ID_ORDERS)('client ids $first and $second', (ids) => {
  test('defaults exist once, however often the document is opened and edited', () => {
    const [a, b] = pair(Board, ids)
    a.root.title.insert(0, 'An ')
    b.root.title.insert(8, '!')
    a.root.columns[0].cards.push(new Card({ name: 'a' }))
    b.root.columns[0].cards.push(new Card({ name: 'b' }))
    a.root.columns[1].name = 'finished'
    b.root.columns[1].help.body.delete(0, 5)
    a.root.levels.push(3)
    b.root.levels.remove(1)
    a.root.limits.delete('done')
    b.root.limits.set('todo', 4)
    for (const { root } of [a, b]) expect(root.page.y.length).toBe(1)
    merge(a, b)

    let scope = a
    for (let reloads = 0; reloads < 5; reloads++) {
      scope = reload(scope)
      scope.root.votes.increment()
      const { columns } = scope.root
      expect(scope.root.toJSON()).toMatchObject({
        title: 'An Untitled!',
        levels: [2, 3],
        votes: 11 + reloads,
        page: [{ type: 'paragraph' }],
      })
      expect([...scope.root.limits]).toEqual([['todo', 4]])
      expect([names(columns), names(columns[0].cards).sort()]).toEqual([
        ['todo', 'finished'],
        ['a', 'b'],
      ])
      expect(columns.map(({ help }) => `${help.body}`)).toEqual(['Read me', 'me'])
    }
  })

  test('a peer that only read its defaults overwrites nothing', () => {
    const [a, b] = [ids.first, ids.second].map((clientID) => open(Board, { clientID }))
    a.root.theme = 'dark'
    const updates = updatesOf(b)
    const column = b.root.columns[0]
    expect([b.root.theme, b.toFragments().length, updates.length]).toEqual(['light', 5, 0])
    b.root.votes.increment()
    merge(a, b)
    expect([a.root.theme, b.root.theme, b.root.columns[0] === column]).toEqual([
      'dark',
      'dark',
      true,
    ])
  })

  test('containers that both peers begin keep both edits', () => {
    const [a, b] = pair(Board, ids)
    for (const [{ root }, name] of [
      [a, 'x'],
      [b, 'y'],
    ]) {
      root.tags.push(name)
      root.limits.set(name, 1)
      root.notes.insert(0, name)
      root.votes.increment(2)
    }
    merge(a, b)
    const { tags, limits, notes, votes } = a.root
    expect([tags.toSorted(), [...limits.keys()], [...`${notes}`].sort(), votes.value]).toEqual([
      ['x', 'y'],
      ['done', 'todo', 'x', 'y'],
      ['x', 'y'],
      14,
    ])
  })

  test('two peers that make an object with one uuid end with one, and both edits', () => {
    const [a, b] = pair(Board, ids)
    const uuid = '11111111-2222-4333-8444-555555555555'
    const columns = [a, b].map(({ root }, index) => {
      const column = new Column({ uuid, name: 'later' })
      root.columns.push(column)
      column.cards.push(new Card({ name: `${index}` }))
      column.help.body.insert(index * 7, `${index}`)
      return column
    })
    merge(a, b)
    expect(b.root.columns[2]).toBe(columns[1])
    expect([
      names(a.root.columns),
      names(columns[0].cards).sort(),
      `${columns[0].help.body}`,
    ]).toEqual([['todo', 'done', 'later'], ['0', '1'], '0Read me1'])
  })

  test('peers that apply the same fragments and then edit end with one copy and all edits', () => {
    const template = open(Board)
    template.root.set({
      title: 'Plan',
      theme: 'blue',
      tags: ['p', 'q'],
      limits: { doing: 1 },
      votes: 5,
    })
    template.root.columns[0].set({
      name: 'next',
      cards: ['k', 'l'].map((name) => new Card({ name, body: name })),
    })
    const [a, b] = pair(Board, ids)
    for (const scope of [a, b]) scope.applySyncFragments(template.toFragments())
    const blank = open(Board)
    blank.root.title.y.toString()
    blank.root.tags.push('r')

    a.root.set({ theme: 'green', title: 'Plan A' })
    a.root.columns[0].name = 'first'
    a.root.columns[0].cards[0].detach()
    a.root.limits.delete('doing')
    a.root.votes.increment()
    b.root.title.insert(0, 'The ')
    b.root.tags.remove('p')
    b.root.columns[0].cards[1].body.insert(1, '!')
    b.root.votes.increment()
    merge(a, b, blank)

    const { tags, columns, limits } = b.root
    expect(b.root.toJSON()).toMatchObject({ title: 'The Plan A', theme: 'green', votes: 7 })
    expect([tags.toSorted(), limits.size, names(columns)]).toEqual([
      ['q', 'r'],
      0,
      ['first', 'done'],
    ])
    expect(columns[0].cards.map(({ body }) => `${body}`)).toEqual(['l!'])
  })
})

test('a default that differs on each peer is the same for all after the first edit', () => {
  let serial = 0
  const Root = model('Root', { serial: t.int(() => ++serial), name: t.string() })
  const [a, b] = [open(Root), open(Root)]
  expect([a.root.serial, b.root.serial]).toEqual([1, 2])
  a.root.name = 'a'
  send(a, b)
  expect([b.root.serial, reload(a).root.serial]).toEqual([1, 1])
})

test('peers whose text defaults differ still converge', () => {
  const [a, b] = ['One', 'Two'].map((title) => open(model('Root', { title: t.text(title) })))
  a.root.title.insert(3, '!')
  b.root.title.insert(3, '?')
  merge(a, b)
  expect(['One!Two?', 'Two?One!']).toContain(`${a.root.title}`)
})

test('objects from fragments take no Yjs types or client ids until they are edited', () => {
  const source = open(Board)
  source.root.columns[0].cards.replace(
    Array.from({ length: 200 }, () => new Card({ body: 'text' })),
  )
  const copy = open(Board)
  copy.applySyncFragments(source.toFragments())
  expect(copy.toFragments()).toEqual(source.toFragments())
  expect(copy.doc.share.size + copy.doc.store.clients.size).toBeLessThan(15)
  expect(sizeOf(copy)).toBeLessThan(sizeOf(source))
})
