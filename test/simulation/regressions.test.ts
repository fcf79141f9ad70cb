import { describe, expect, it } from 'vitest'
import { model, Scope, t, UndoManager } from 'y-jetstream'
import { Folder, names } from '../support/models.js'
import { ID_ORDERS, merge, open, pair, reload, sync, thrownBy } from '../support/peers.js'
import { Item, labels, Shop, simulate } from '../sync/fixtures.js'

// Faults that the simulator found, each at its smallest.

const UUID = 'aaaaaaaa-0000-4000-8000-000000000001'

const folders = (...given) => given.map((name) => new Folder({ name }))

function tree(...children) {
  const scope = open(Folder)
  scope.root.children.push(...folders(...children))
  return scope
}

describe('a new object that takes an owned one', () => {
  it('keeps it when the same change set had moved it elsewhere first', () => {
    const scope = tree('card', 'column')
    const [card, column] = scope.root.children
    scope.createAtomicChangeSet(() => {
      column.children.push(card)
      scope.root.children.push(new Folder({ name: 'group', children: [card] }))
    })
    for (const { root } of [scope, reload(scope)]) {
      expect(root.children.map((child) => names(child.children))).toEqual([[], ['card']])
    }
  })

  it('keeps it when a gesture had made it elsewhere first', () => {
    const scope = tree()
    const gesture = scope.beginGesture()
    gesture.update(() => {
      const card = new Folder({ name: 'card' })
      scope.root.children.push(card)
      scope.root.cover = new Folder({ children: [new Folder({ name: 'first' }), card] })
    })
    gesture.commit()
    expect(names(reload(scope).root.cover.children)).toEqual(['first', 'card'])
  })

  it('keeps it until it is attached, when an unconfirmed change set had just made it', () => {
    const scope = tree()
    const card = new Folder({ name: 'card' })
    scope.createAtomicChangeSet(() => scope.root.children.push(card), { confirm: true })
    const group = new Folder({ name: 'group', children: [card] })
    scope.beginGesture().update(() => (scope.root.name = 'Plans'))
    scope.root.children.push(new Folder({ name: 'other' }))
    scope.root.children.push(group)
    expect(names(group.children)).toEqual(['card'])
    expect(names(scope.root.children)).toEqual(['other', 'group'])
  })

  it('gives it back on undo, even from inside another new object', () => {
    const scope = tree('card')
    const undo = new UndoManager(scope)
    scope.createAtomicChangeSet(() => {
      scope.root.cover = new Folder()
      scope.root.cover.children.push(new Folder({ children: [scope.root.children[0]] }))
    })
    undo.undo()
    expect([scope.root.cover, names(scope.root.children)]).toEqual([null, ['card']])
    undo.redo()
    expect(names(scope.root.cover.children[0].children)).toEqual(['card'])
  })

  it.each(ID_ORDERS)('is its only owner while a peer moves it under a gesture: %o', (ids) => {
    const [a, b] = pair(Folder, ids, (root) => root.children.push(...folders('card', 'column')))
    const group = new Folder()
    a.beginGesture().update(() => {
      a.root.cover = new Folder({ children: [a.root.children[0], group] })
    })
    b.root.children[1].children.push(b.root.children[0])
    sync(a, b)
    expect(names(a.root.cover.children)).toEqual(['card', ''])
    expect(names(a.root.children[0].children)).toEqual([])
  })
})

describe('unconfirmed edits', () => {
  it('clear a reference only of the object that their author saw in it', () => {
    const [a, b] = pair(Folder, ID_ORDERS[0], (root) => (root.cover = new Folder({ name: 'old' })))
    const gesture = a.beginGesture()
    gesture.update(() => a.root.children.push(a.root.cover))
    b.root.cover = new Folder({ name: 'new' })
    sync(a, b)
    gesture.commit()
    merge(a, b)
    expect([b.root.cover.name, names(b.root.children)]).toEqual(['new', ['old']])
  })

  it('do not take an object from where a later edit has put it', async () => {
    const { network, join } = simulate({ root: Folder })
    const { scope, root } = await join({ scope: tree('card') })
    const [card] = root.children
    scope.createAtomicChangeSet(() => (root.cover = card), { confirm: true })
    root.cover = null
    root.children.push(card)
    expect(names(root.children)).toEqual(['card'])
    await network.settle()
    expect(names(reload(scope).root.children)).toEqual(['card'])
  })

  it.each(ID_ORDERS)('give way when they land in a cycle with a move by a peer: %o', (ids) => {
    const [a, b] = pair(Folder, ids, (root) => root.children.push(...folders('x', 'y')))
    const gesture = a.beginGesture()
    gesture.update(() => a.root.children[0].children.push(a.root.children[1]))
    b.root.children[1].children.push(b.root.children[0])
    sync(a, b)
    gesture.commit()
    merge(a, b)
    expect([names(a.root.children), names(a.root.children[0].children)]).toEqual([['y'], ['x']])
  })

  it('hold back a move that would be a cycle without them', async () => {
    const { network, join } = simulate({ root: Folder })
    const { scope, root } = await join({ scope: tree('outer', 'inner') })
    const [outer, inner] = root.children
    outer.children.push(inner)
    scope.createAtomicChangeSet(() => root.children.push(inner), { confirm: true })
    inner.children.push(outer)
    expect(names(inner.children)).toEqual(['outer'])
    await network.settle()
    expect([names(root.children), names(inner.children)]).toEqual([['inner'], ['outer']])
  })

  it('keep the uuid of an object that they removed, since it may come back', () => {
    const scope = tree()
    const original = new Folder({ uuid: UUID })
    scope.root.children.push(original)
    const gesture = scope.beginGesture()
    gesture.update(() => original.detach())
    const error = thrownBy(() => scope.root.children.push(new Folder({ uuid: UUID })))
    expect(error.code).toBe('duplicate-uuid')
    gesture.cancel()
    expect(scope.root.children[0]).toBe(original)
  })

  it('do not hide from its first owner that another peer made the same object', () => {
    const [a, b] = pair(Folder, ID_ORDERS[0], (root) => root.children.push(...folders('x', 'y')))
    a.root.children[0].children.push(new Folder({ uuid: UUID }))
    b.root.children[1].children.push(new Folder({ uuid: UUID }))
    const gesture = a.beginGesture()
    gesture.update(() => (a.root.cover = a.getObjectById(UUID)))
    sync(a, b)
    gesture.cancel()
    expect(a.root.children.map((child) => child.children.length)).toEqual([0, 1])
  })
})

describe('a change set that overwrites the value of an open gesture', () => {
  it('expects the stored value, and so is no conflict', async () => {
    const { network, join } = simulate({ root: Shop })
    const { scope, root } = await join()
    scope.beginGesture().update(() => (root.name = 'draft'))
    const set = scope.createAtomicChangeSet(() => (root.name = 'final'), { confirm: true })
    expect([await network.until(set.settled), root.name]).toEqual(['completed', 'final'])
  })

  it('loses no object that the gesture had moved into an owned reference', async () => {
    const { network, join } = simulate({ root: Folder, check: () => ['no'] })
    const { scope, root } = await join({ scope: tree('card') })
    const gesture = scope.beginGesture()
    gesture.update(() => (root.cover = root.children[0]))
    const set = scope.createAtomicChangeSet(() => (root.cover = new Folder()), { confirm: true })
    gesture.commit()
    expect(await network.until(set.settled)).toBe('reverted')
    expect(names(root.children)).toEqual(['card'])
  })

  it('cannot bring a second procedure into it', () => {
    const scope = tree()
    scope.beginGesture().update(() => (scope.root.cover = new Folder()))
    const call = (procedure) =>
      scope.createAtomicChangeSet(() => (scope.root.cover.name = procedure), { procedure })
    call('Folder.first')
    expect(thrownBy(() => call('Folder.second')).code).toBe('invalid-operation')
  })
})

describe('a change set made after one that is refused', () => {
  const refusing = () => simulate({ root: Shop, procedures: { 'Shop.no': { constraints: [] } } })
  const addRefused = (scope, item) =>
    scope.createAtomicChangeSet(() => scope.root.items.push(item), { procedure: 'Shop.no' })
  const confirmed = (scope, change) => scope.createAtomicChangeSet(change, { confirm: true })

  it('completes if it only removed the refused object', async () => {
    const { network, join } = refusing()
    const { scope, root } = await join()
    addRefused(scope, new Item())
    const set = confirmed(scope, () => root.items.replace([new Item({ label: 'kept' })]))
    expect([await network.until(set.settled), labels(scope)]).toEqual(['completed', ['kept']])
  })

  it('is not applied to the object of a peer that has the same uuid', async () => {
    const { network, join } = refusing()
    const [a, b] = [await join(), await join()]
    a.link.held.down = true
    b.root.items.push(new Item({ uuid: UUID }))
    await network.flush()
    addRefused(a.scope, new Item({ uuid: UUID }))
    const set = confirmed(a.scope, () => (a.root.items[0].label = 'reverted'))
    a.link.held.down = false
    await network.settle()
    expect([set.state, labels(b.scope)]).toEqual(['reverted', ['']])
  })

  it('does not take with it a value that minSyncInterval held back', async () => {
    class Dial extends model('Dial', { x: t.number().minSyncInterval(60_000) }) {}
    const { network, join } = simulate({ root: Dial, authorize: () => ({ access: 'confirm' }) })
    const { scope, root, session } = await join({ scope: open(Dial) })
    root.x = 1
    root.x = 2
    const set = scope.createAtomicChangeSet(() => (root.x = 3), { procedure: 'Dial.missing' })
    await network.until(session.saved())
    expect([set.state, root.x]).toEqual(['reverted', 2])
  })

  it('is awaited by saved(), even while it waits to be proposed', async () => {
    const { network, join } = refusing()
    const { scope, root, session } = await join()
    confirmed(scope, () => (root.name = 'one'))
    root.name = 'two'
    const last = confirmed(scope, () => (root.name = 'three'))
    expect(await network.until(session.saved().then(() => last.state))).toBe('completed')
  })
})

describe('compaction, where the root was first written by an older schema too', () => {
  class Old extends model('Root', { title: t.string() }) {}
  class New extends model('Root', {
    title: t.string(),
    children: t.list(
      () => Folder,
      () => folders('default'),
    ),
    cover: t.ref(
      () => Folder,
      () => new Folder(),
    ),
    sizes: t.map(t.number(), { small: 1, large: 2 }),
    likes: t.counter(10),
  }) {}

  it.each(ID_ORDERS)('keeps edits to the defaults of added fields: %o', async (ids) => {
    const [old, current] = [open(Old, { clientID: ids.first }), open(New, { clientID: ids.second })]
    old.root.title = 'Plans'
    current.root.children[0].name = 'renamed'
    current.root.cover.name = 'front'
    current.root.sizes.delete('small')
    current.root.likes.increment(1)
    sync(old, current)

    const { network, server, join } = simulate()
    const { session } = await join({ scope: current })
    await network.until(session.saved())
    await network.until(server.compact('test'))
    const { root } = await join({ scope: new Scope({ name: 'test', root: New }) })
    expect([names(root.children), root.cover.name]).toEqual([['renamed'], 'front'])
    expect([root.sizes.toJSON(), root.likes.value]).toEqual([{ large: 2 }, 11])
  })
})

describe('an object that three peers make with one uuid', () => {
  it.each([1, 2, 3])('has one owner, though peer %i gave it none', (unowning) => {
    const Root = Folder.extend('Root', { pinned: t.ref(() => Folder) })
    const uuid = '11111111-2222-4333-8444-555555555555'
    const peers = [1, 2, 3].map((clientID) => open(Root, { clientID }))
    const places = ['children', 'cover']
    peers.forEach(({ root }, index) => {
      const place = index + 1 === unowning ? 'pinned' : places.pop()
      const made = new Folder({ uuid })
      root.set({ [place]: place === 'children' ? [made] : made })
    })
    merge(...peers)
    expect([...peers[0].root.children, peers[0].root.cover].filter(Boolean)).toHaveLength(1)
  })
})

it("a user's edits beside fragments in one change set do not double a default", () => {
  const Root = model('Root', { name: t.string(), tags: t.list(t.string(), ['default']) })
  const [a, b] = [open(Root), open(Root)]
  const change = (properties) => [
    { type: 'change', uuid: a.root.uuid, clsName: 'Root', properties },
  ]
  a.applySyncFragments(change({ name: 'a' }))
  a.root.tags.push('a')
  b.createAtomicChangeSet(() => {
    b.root.tags.push('b')
    b.applySyncFragments(change({ name: 'a' }))
  })
  merge(a, b)
  expect(a.root.tags.toSorted()).toEqual(['a', 'b', 'default'])
})

it('a move waits for the pending removal that made room for it', async () => {
  const { network, join } = simulate({ root: Folder })
  const { scope, root } = await join({ scope: open(Folder) })
  const [outer, inner] = folders('outer', 'inner')
  outer.children.push(inner)
  root.children.push(outer)
  scope.createAtomicChangeSet(() => inner.detach(), { confirm: true })
  inner.children.push(outer)
  expect(names(inner.children)).toEqual(['outer'])
  await network.settle()
  expect([names(inner.children), names(root.children)]).toEqual([['outer'], []])
})

it('closing a scope cancels its gestures', () => {
  const scope = open(Folder)
  const gesture = scope.beginGesture()
  gesture.update(() => (scope.root.name = 'draft'))
  scope.close()
  expect([gesture.commit().state, reload(scope).root.name]).toEqual(['reverted', ''])
})

it("a gesture's move gives way as soon as a peer's makes it a cycle", () => {
  const [a, b] = pair(Folder, ID_ORDERS[0], (root) => root.children.push(...folders('x', 'y')))
  const [x, y] = a.root.children
  a.beginGesture().update(() => x.children.push(y))
  b.root.children[1].children.push(b.root.children[0])
  sync(a, b)
  expect([names(a.root.children), names(y.children), x.scope]).toEqual([['y'], ['x'], a])
})
