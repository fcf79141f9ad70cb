import { describe, expect, test, vi } from 'vitest'
import { Canvas, Item, names, newCanvas, Shape } from '../support/models.js'
import { connect, errorsOf, open, reload, send, turn } from '../support/peers.js'

/** Records the graph events of some items. */
function logOf(...items) {
  const log = []
  for (const item of items) {
    const { name } = item
    item.observeAttach(() => log.push(`attach ${name}`))
    item.observeDetach(() => log.push(`detach ${name}`))
    item.observeAddedToParent((parent, key) => log.push(`${name} into ${parent.name}.${key}`))
    item.observeRemovedFromParent((parent, key) => log.push(`${name} from ${parent.name}.${key}`))
  }
  return log
}

const items = (...all) => all.map((name) => new Item({ name }))

function rootItem() {
  const scope = open(Item)
  scope.root.name = 'root'
  return scope
}

// Each gives the object that is edited, and the one that is observed.
describe.each([
  ['with no scope', () => Array(2).fill(new Canvas())],
  ['for local edits', () => Array(2).fill(newCanvas().root)],
  [
    'for remote edits',
    () => {
      const scopes = [newCanvas(), newCanvas()]
      connect(...scopes)
      return scopes.map((scope) => scope.root)
    },
  ],
])('%s', (_, make) => {
  function shapes() {
    const [edited, observed] = make()
    edited.shapes.push(new Shape())
    return [edited.shapes[0], observed.shapes[0]]
  }

  test('an immediate observer fires for each matching change', () => {
    const [edited, observed] = shapes()
    const [all, one, several] = [vi.fn(), vi.fn(), vi.fn()]
    observed.observeChangeImmediately(all)
    observed.observeChangeImmediately('y', one)
    observed.observeChangeImmediately(['y', 'color'], several)
    edited.y = 1
    edited.y = 2
    edited.y = 2
    edited.color = '#000000'
    expect([all, one, several].map((fn) => fn.mock.calls)).toEqual([
      [[], [], []],
      [[], []],
      [[], [], []],
    ])
  })

  test('a queued observer fires once a turn, also for a value that came back', async () => {
    const [edited, observed] = shapes()
    const [all, other, late] = [vi.fn(), vi.fn(), vi.fn()]
    observed.observeChange(all)
    observed.observeChange(['x', 'color'], other)
    edited.y = 1
    edited.y = 0
    observed.observeChange(late)
    expect(all).not.toHaveBeenCalled()
    await turn()
    expect([all, other, late].map((fn) => fn.mock.calls.length)).toEqual([1, 0, 0])
  })

  test('every computed property of a field fires after it', () => {
    const [edited, observed] = shapes()
    const log = []
    for (const key of ['right', 'area', 'width']) {
      observed.observeChangeImmediately(key, () => log.push(`${key} ${observed[key]}`))
    }
    edited.width = 2
    expect(log).toEqual(['width 2', 'area 200', 'right 2'])
  })

  test('collection observers get each item with its place, and a reorder adds nothing', () => {
    const [edited, observed] = make()
    const [a, b, c] = [1, 2, 3].map((x) => new Shape({ x }))
    const log = []
    observed.observeCollectionAdd('shapes', (shape, index) => log.push(`+${shape.x}@${index}`))
    observed.observeCollectionRemove('shapes', (shape, index) => log.push(`-${shape.x}@${index}`))
    observed.observeChangeImmediately('shapes', () => log.push('change'))
    edited.shapes.push(a, b)
    edited.shapes.move(0, 1)
    edited.shapes.splice(0, 1, c)
    edited.shapes.replace([b, c])
    expect(log.join(' ')).toBe('+1@0 +2@1 change change -2@0 +3@0 change -1@1 +2@0 change')
  })

  test('value lists, maps, text and counters are observed too', () => {
    const [edited, observed] = make()
    const log = []
    for (const key of ['tags', 'settings']) {
      observed.observeCollectionAdd(key, (value, place) => log.push(`+${value}@${place}`))
      observed.observeCollectionRemove(key, (value, place) => log.push(`-${value}@${place}`))
    }
    observed.observeChangeImmediately('notes', () => log.push(`${observed.notes}`))
    observed.observeChangeImmediately('likes', () => log.push(observed.likes.value))
    edited.tags.push('a', 'a')
    edited.tags.remove('a')
    edited.settings.set('k', 1).set('k', 2).delete('k')
    edited.notes.insert(0, 'hi')
    edited.likes.increment(2)
    expect(log.join(' ')).toBe('+a@0 +a@1 -a@0 +1@k -1@k +2@k -2@k hi 2')
  })

  test('a tree observer fires once a turn on each ancestor, and not on an added child', async () => {
    const [edited, observed] = make()
    edited.shapes.push(new Shape(), new Shape())
    const [tree, sibling] = [vi.fn(), vi.fn()]
    observed.observeTreeChange(tree)
    observed.shapes[1].observeTreeChange(sibling)
    edited.shapes[0].x = 1
    edited.shapes[0].y = 1
    await turn()
    expect(tree).toHaveBeenCalledTimes(1)
    edited.focus = edited.shapes[1]
    await turn()
    observed.shapes[0].selected = true
    await turn()
    expect([tree.mock.calls.length, sibling.mock.calls.length]).toEqual([3, 0])
  })

  test('no observer sees half of a change', () => {
    const [edited, observed] = make()
    const seen = []
    const look = () => seen.push([observed.name, observed.shapes.length, `${observed.notes}`])
    observed.observeChangeImmediately(look)
    observed.observeCollectionAdd('shapes', look)
    edited.set({ name: 'a', shapes: [new Shape()], notes: 'b' })
    expect(seen).toEqual(Array(4).fill(['a', 1, 'b']))
  })
})

test('a tree observer hears of remote edits to objects that nobody has read', async () => {
  const writer = rootItem()
  const [child, grandchild] = items('child', 'grandchild')
  child.next = grandchild
  writer.root.items.push(child)
  const reader = reload(writer)
  const tree = vi.fn()
  reader.root.observeTreeChange(tree)
  grandchild.name = 'renamed'
  send(writer, reader)
  await turn()
  expect(tree).toHaveBeenCalledTimes(1)
})

test('observing something that cannot change is an error', () => {
  const canvas = new Canvas()
  expect(() => canvas.observeChange('nmae', () => {})).toThrow('cannot observe "nmae"')
  expect(() => canvas.observeChange([], () => {})).toThrow('at least one key')
  expect(() => canvas.observeCollectionAdd('name', () => {})).toThrow('not a list or a map')
  expect(() => canvas.observeChange('name')).toThrow('Expected a function')
})

describe('the graph', () => {
  test('one assignment tells of leavers, then joiners, then the property', () => {
    const { root } = rootItem()
    const [old, fresh, inner] = items('old', 'new', 'inner')
    fresh.next = inner
    root.items.push(old)
    const log = logOf(old, fresh, inner)
    root.observeCollectionAdd('items', () => log.push('add'))
    root.observeCollectionRemove('items', () => log.push('remove'))
    root.observeChangeImmediately(() => log.push('change'))
    root.items.replace([fresh])
    expect(log).toEqual([
      ...['old from root.items', 'detach old', 'remove'],
      ...['new into root.items', 'attach new', 'attach inner', 'add', 'change'],
    ])
  })

  test('a subtree detaches parent first, keeps its content, and can return', () => {
    const scope = rootItem()
    const [a, b] = items('a', 'b')
    a.items.push(b)
    const log = logOf(a, b)
    const seen = []
    b.observeAttach((given) => seen.push(given, b.scope))
    b.observeDetach((given) => seen.push(given, b.scope))
    scope.root.next = a
    scope.root.next = null
    expect(seen).toEqual([scope, scope, scope, null])
    expect(log.filter((entry) => entry.includes('tach'))).toEqual([
      'attach a',
      'attach b',
      'detach a',
      'detach b',
    ])
    b.name = 'edited while out'
    scope.root.other = a
    expect(names(reload(scope).root.other.items)).toEqual(['edited while out'])
  })

  test('an object stays attached until its last link goes', () => {
    const { root } = rootItem()
    const [a, shared] = items('a', 'shared')
    a.next = shared
    const log = logOf(shared)
    root.next = a
    root.byKey.set('one', shared).set('two', shared)
    root.next = null
    root.byKey.delete('one')
    expect(log).toEqual(['attach shared', 'shared into root.byKey'])
    root.byKey.delete('two')
    expect(log.slice(2)).toEqual(['shared from root.byKey', 'detach shared'])
  })

  test('a link that nobody has read keeps an object attached', () => {
    const writer = rootItem()
    const [a, shared] = items('a', 'shared')
    a.next = shared
    writer.root.set({ items: [a], next: shared })
    const reader = reload(writer)
    const { next } = reader.root
    reader.root.next = null
    expect(next.scope).toBe(reader)
  })

  test('a cycle attaches whole, and detaches when it is cut off', async () => {
    const scope = rootItem()
    const [a, b] = items('a', 'b')
    a.next = b
    b.next = a
    b.other = b
    const tree = vi.fn()
    a.observeTreeChange(tree)
    scope.root.next = a
    b.name = 'c'
    await turn()
    expect([a.scope, b.scope, tree.mock.calls.length]).toEqual([scope, scope, 1])
    scope.root.next = null
    expect([a.scope, b.scope, scope.getObjectById(b.uuid)]).toEqual([null, null, null])
  })

  test('a move detaches only if it unlinks first, outside a change set', () => {
    const scope = rootItem()
    const { root } = scope
    const [a] = items('a')
    root.next = a
    const log = logOf(a)
    scope.createAtomicChangeSet(() => {
      root.next = null
      root.other = a
    })
    expect(log.splice(0)).toEqual(['a from root.next', 'a into root.other'])
    root.other = null
    root.next = a
    expect(log).toEqual(['a from root.other', 'detach a', 'a into root.next', 'attach a'])
  })

  test('detach() leaves every parent, and does nothing to a root', () => {
    const writer = rootItem()
    const [a, b] = items('a', 'b')
    b.set({ next: a, byKey: { k: a } })
    writer.root.set({ items: [a, b], other: a })
    const scope = reload(writer)
    scope.root.other.detach()
    scope.root.detach()
    expect(scope.toFragments().map(({ properties }) => properties)).toMatchObject([
      { items: [b.uuid], other: null },
      { next: null, byKey: {} },
    ])
  })

  test('a local reference attaches its target without storing it', () => {
    const scope = newCanvas()
    const shape = new Shape()
    scope.root.hovered = shape
    shape.x = 1
    expect(scope.getObjectById(shape.uuid)).toBe(shape)
    expect(scope.toFragments()).toHaveLength(1)
    scope.root.focus = shape
    expect(reload(scope).root.focus.x).toBe(1)
  })

  test('an object moves to another scope only once it is detached', () => {
    const [first, second] = [rootItem(), rootItem()]
    const [a, b] = items('a', 'b')
    a.items.push(b)
    first.root.next = a
    expect(() => second.root.items.push(a)).toThrow('attached to another scope')
    expect([a.scope, second.root.items.length]).toEqual([first, 0])
    a.detach()
    second.root.items.push(a)
    b.name = 'moved'
    expect([b.scope, names(reload(second).root.items[0].items)]).toEqual([second, ['moved']])
    a.detach()
    first.root.next = a
    expect(names(reload(first).root.next.items)).toEqual(['moved'])
  })

  test('a chain of 20,000 objects attaches, loads and detaches', () => {
    const scope = rootItem()
    const last = new Item()
    let head = last
    for (let count = 1; count < 20_000; count++) head = new Item({ next: head })
    scope.root.next = head
    expect(reload(scope).getObjectById(last.uuid)).not.toBeNull()
    scope.root.next = null
    expect(last.scope).toBeNull()
  })
})

describe('ending an observation', () => {
  const registrations = [
    (item, fn, options) => item.observeChange(fn, options),
    (item, fn, options) => item.observeChangeImmediately('items', fn, options),
    (item, fn, options) => item.observeCollectionAdd('items', fn, options),
    (item, fn, options) => item.observeCollectionRemove('items', fn, options),
    (item, fn, options) => item.observeTreeChange(fn, options),
    (item, fn, options) => item.observeAttach(fn, options),
    (item, fn, options) => item.observeDetach(fn, options),
    (item, fn, options) => item.observeAddedToParent(fn, options),
    (item, fn, options) => item.observeRemovedFromParent(fn, options),
    (item, fn, options) => item.observeError(fn, options),
  ]

  async function causeEverything(item) {
    const { root } = rootItem()
    root.next = item
    item.items.push(new Item())
    item.items.replace([])
    item.set({ name: 5 })
    root.next = null
    await turn()
  }

  test.each(registrations)('by its function, its owner or a signal: kind %#', async (register) => {
    const item = new Item()
    const [kept, ended] = [vi.fn(), vi.fn()]
    const [owner, keeper] = [{}, {}]
    const controller = new AbortController()
    register(item, kept, { owner: keeper })
    register(item, ended)()
    register(item, ended, { owner })
    register(item, ended, { signal: controller.signal })
    register(item, ended, { signal: AbortSignal.abort() })
    item.removeObservers(owner)
    controller.abort()
    await causeEverything(item)
    expect([kept.mock.calls.length > 0, ended.mock.calls.length, keeper]).toEqual([true, 0, {}])
  })

  test('stops a queued call that is already due', async () => {
    const shape = new Shape()
    const fn = vi.fn()
    const cancel = shape.observeChange(fn)
    shape.x = 1
    cancel()
    await turn()
    expect(fn).not.toHaveBeenCalled()
  })

  test('happens when the owner is collected, which the observer does not prevent', async () => {
    const item = new Item()
    const calls = { dropped: 0, kept: 0 }
    const retained = []
    const view = (name) => {
      const owner = { name }
      const { signal } = new AbortController()
      retained.push(signal)
      for (const register of registrations) {
        retained.push(register(item, () => calls[owner.name]++, { owner, signal }))
      }
      return owner
    }
    const kept = view('kept')
    const dropped = new WeakRef(view('dropped'))
    await expect.poll(() => (globalThis.gc(), dropped.deref() === undefined)).toBe(true)
    await causeEverything(item)
    expect([calls.dropped, kept.name]).toEqual([0, 'kept'])
    expect(calls.kept).toBeGreaterThanOrEqual(registrations.length)
  })
})

describe('an observer that', () => {
  test('throws is reported, and stops neither the others nor sync', async () => {
    const [a, b] = [newCanvas(), newCanvas({ changeInterval: 60_000 })]
    connect(a, b)
    const errors = errorsOf(b)
    const after = vi.fn()
    const fail = () => {
      throw new Error('boom')
    }
    b.root.observeChangeImmediately(fail)
    b.root.observeChange(async () => fail())
    b.root.observeChangeImmediately(after)
    b.onChanges.listen(fail)
    a.root.name = 'one'
    b.flush()
    b.root.name = 'two'
    await turn()
    expect([after.mock.calls.length, a.root.name]).toEqual([2, 'two'])
    expect(errors.map(({ code, cause }) => `${code} ${cause.message}`)).toEqual(
      Array(4).fill('observer-failed boom'),
    )
    b.close()
  })

  test('throws with nobody listening is logged', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    const shape = new Shape()
    shape.observeChangeImmediately(() => JSON.parse('{'))
    shape.x = 1
    expect(logged.mock.calls[0][0].message).toContain('An observer of Shape threw')
    logged.mockRestore()
  })

  test('writes in answer to a remote edit has its write synced', () => {
    const [a, b] = [newCanvas(), newCanvas()]
    connect(a, b)
    b.root.observeCollectionAdd('tags', (tag) => b.root.notes.insert(0, tag))
    a.root.tags.push('x', 'y')
    expect(`${a.root.notes}`).toBe('yx')
  })

  test.each(['observeChangeImmediately', 'observeChange', 'observeTreeChange'])(
    'never stops causing itself is cut off: %s',
    async (observe) => {
      const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
      const shape = new Shape()
      const cancel = shape[observe](() => shape.y < 20_000 && shape.y++)
      shape.y = 1
      await turn()
      expect([shape.y, logged.mock.calls[0][0].code]).toEqual([10_001, 'observer-loop'])
      cancel()
      logged.mockRestore()
    },
  )
})

test('edits to a list that cancel out within a change set fire nothing', () => {
  const scope = newCanvas()
  const { tags } = scope.root
  tags.push('a', 'b', 'c', 'd')
  const changed = vi.fn()
  scope.root.observeChangeImmediately(changed)
  scope.createAtomicChangeSet(() => {
    tags.insert(1, 'x')
    tags.move(2, 3)
    tags.remove('x')
    tags.move(2, 1)
  })
  expect(changed).not.toHaveBeenCalled()
  tags.move(1, 2)
  expect(changed).toHaveBeenCalledOnce()
})

test('an owner that cannot be held weakly is refused by name', () => {
  expect(() => new Shape().observeChange(() => {}, { owner: 'view' })).toThrow(
    'Expected an object as the owner, got "view"',
  )
})
