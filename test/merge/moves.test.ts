import { describe, expect, test, vi } from 'vitest'
import { t } from 'y-jetstream'
import { Canvas, Folder, Item, names } from '../support/models.js'
import { ID_ORDERS, merge, open, pair, reload, thrownBy } from '../support/peers.js'

const folders = (...all) => all.map((name) => new Folder({ name }))
const outline = (folder) =>
  folder.name + (folder.children.length > 0 ? `(${folder.children.map(outline).join(' ')})` : '')
const find = (folder, name) =>
  folder.name === name ? folder : folder.children.map((child) => find(child, name)).find(Boolean)
const move = ({ root }, name, into) => find(root, into).children.push(find(root, name))

describe.each(ID_ORDERS)('client ids $first and $second', (ids) => {
  const abc = () =>
    pair(Item, ids, (root) => root.items.push(...['a', 'b', 'c'].map((name) => new Item({ name }))))
  const tree = () =>
    pair(Folder, ids, (root) => root.set({ name: '/', children: folders('x', 'y', 'z', 'card') }))

  test('an item that two peers move is there once, with its edits and its instance', () => {
    const [a, b] = abc()
    const c = a.root.items[2]
    const observer = vi.fn()
    a.root.observeCollectionAdd('items', observer)
    c.observeDetach(observer)
    a.root.items.move(2, 0)
    b.root.items.move(2, 1)
    b.root.items[1].name = 'renamed'
    merge(a, b)
    expect([names(b.root.items), a.root.items[0] === c]).toEqual([['renamed', 'a', 'b'], true])
    expect(observer).not.toHaveBeenCalled()

    // The entry that lost must not come back, nor shift later edits.
    b.root.items.insert(2, new Item({ name: 'd' }))
    a.root.items.splice(0, 1)
    merge(a, b)
    expect(names(a.root.items)).toEqual(['a', 'd', 'b'])
  })

  test('a move beats a concurrent removal', () => {
    const [a, b] = abc()
    const removed = b.root.items[0]
    a.root.items.move(0, 2)
    removed.detach()
    merge(a, b)
    expect([names(b.root.items), removed.scope]).toEqual([['b', 'c', 'a'], b])
  })

  test('edits to a removed object are there when it returns', () => {
    const [a, b] = abc()
    const removed = a.root.items[0]
    removed.detach()
    b.root.items[0].name = 'edited'
    merge(a, b)
    a.root.items.push(removed)
    merge(a, b)
    expect(names(b.root.items)).toEqual(['b', 'c', 'edited'])
  })

  test('an owned object that two peers move to different places is in exactly one', () => {
    const [a, b] = tree()
    move(a, 'card', 'x')
    move(b, 'card', 'y')
    find(b.root, 'card').body.insert(0, 'kept')
    merge(a, b)
    expect(['/(x(card) y z)', '/(x y(card) z)']).toContain(outline(a.root))
    expect(`${find(a.root, 'card').body}`).toBe('kept')

    find(a.root, 'card').detach()
    merge(a, b)
    expect(outline(b.root)).toBe('/(x y z)')
  })

  test('a list and a reference compete for an owned object too', () => {
    const [a, b] = tree()
    move(a, 'card', 'x')
    b.root.cover = find(b.root, 'card')
    merge(a, b)
    expect([a.root.cover, find(a.root, 'card')].filter(Boolean)).toHaveLength(1)
  })

  test('two folders moved into each other both stay in the tree, and later moves hold', () => {
    const [a, b] = tree()
    move(a, 'x', 'y')
    move(b, 'y', 'x')
    merge(a, b)
    expect(['/(z card x(y))', '/(z card y(x))']).toContain(outline(a.root))

    const outer = a.root.children[2]
    const inner = outer.children[0]
    move(a, inner.name, 'z')
    merge(a, b)
    expect(outline(b.root)).toBe(`/(z(${inner.name}) card ${outer.name})`)
  })

  test('a ring of three is broken too, and what fell back can be removed', () => {
    const [a, b] = tree()
    const c = reload(a)
    move(a, 'x', 'y')
    move(b, 'y', 'z')
    move(c, 'z', 'x')
    merge(a, b, c)
    expect(outline(a.root)).toMatch(/^\/\(card [xyz]\([xyz]\([xyz]\)\)\)$/)
    b.root.children.splice(1, 1)
    merge(a, b, c)
    expect(outline(c.root)).toBe('/(card)')
  })

  test('increments add up, and a set counter keeps those that it had not seen', () => {
    const [a, b] = pair(Canvas, ids, (root) => root.likes.increment(5))
    for (const amount of [0.1, 0.2, 0.3]) a.root.likes.increment(amount)
    b.root.likes.increment(0.7)
    merge(a, b)
    expect(a.root.likes.value).toBeCloseTo(6.3)
    a.root.set({ likes: 100 })
    b.root.likes.increment(2)
    merge(a, b)
    expect(a.root.likes.value).toBe(102)
  })
})

test('putting an owned object somewhere takes it from where it was, with no detach', () => {
  const scope = open(Folder)
  const [x, card] = folders('x', 'card')
  scope.root.children.push(x, card)
  const detached = vi.fn()
  card.observeDetach(detached)
  x.children.push(card)
  scope.root.cover = card
  scope.createAtomicChangeSet(() => x.children.push(new Folder({ name: 'new', children: [card] })))
  expect([outline(reload(scope).root), scope.root.cover, detached.mock.calls]).toEqual([
    '(x(new(card)))',
    null,
    [],
  ])
})

test('a folder cannot be moved into itself, but can into one that has left it', () => {
  const scope = open(Folder)
  const [outer, inner] = folders('outer', 'inner')
  outer.children.push(inner)
  scope.root.children.push(outer)
  expect(thrownBy(() => inner.children.push(outer)).code).toBe('ownership-cycle')
  expect(outline(scope.root)).toBe('(outer(inner))')
  inner.detach()
  inner.children.push(outer)
  expect([outline(scope.root), outline(reload(scope).root)]).toEqual(['', ''])
  scope.root.children.push(inner)
  expect(outline(reload(scope).root)).toBe('(inner(outer))')
})

test.each(ID_ORDERS)('an object leaves a list that a peer edits while moving it out', (ids) => {
  const [a, b] = pair(Folder, ids, (root) =>
    root.children.push(...['card', 'other', 'box'].map((name) => new Folder({ name }))),
  )
  b.root.children.move(0, 1)
  a.createAtomicChangeSet(() => {
    a.root.children[2].children.push(a.root.children[0])
    a.root.children.push(new Folder({ name: 'new' }))
  })
  merge(a, b)
  expect(names(b.root.children)).toEqual(['other', 'box', 'new'])
  expect(names(b.root.children[1].children)).toEqual(['card'])
})

test('peers agree on a uuid that they create apart, in owned fields and outside any', () => {
  const Root = Folder.extend('Root', { pinned: t.ref(() => Folder) })
  const [a, b, c] = [1, 2, 3].map((clientID) => open(Root, { clientID }))
  const known = () => new Folder({ uuid: '11111111-1111-4111-8111-111111111111' })
  a.root.children.push(known())
  b.root.cover = known()
  c.root.pinned = known()
  merge(a, b, c)
})
