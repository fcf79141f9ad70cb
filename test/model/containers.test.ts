import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import * as Y from 'yjs'
import { model, t, UndoManager } from 'y-jetstream'
import { Canvas, Item, names, newCanvas } from '../support/models.js'
import { connect, open, reload, updatesOf } from '../support/peers.js'

const seed = 1

describe.each([
  ['with no scope', () => new Canvas()],
  ['in a scope', () => newCanvas().root],
])('%s', (_, make) => {
  test('a list reads as an array', () => {
    const { tags } = make()
    tags.push('a', 'b', 'c')
    expect(Array.isArray(tags)).toBe(true)
    expect(tags).toEqual(['a', 'b', 'c'])
    expect([tags[1], tags[3], tags.at(-1), tags.length]).toEqual(['b', undefined, 'c', 3])
    expect([[...tags], tags.slice(1), tags.join(''), JSON.stringify(tags)]).toEqual([
      ['a', 'b', 'c'],
      ['b', 'c'],
      'abc',
      '["a","b","c"]',
    ])
    expect([tags.indexOf('c'), tags.includes('d'), Object.keys(tags)]).toEqual([
      2,
      false,
      ['0', '1', '2'],
    ])
    expect(['z'].concat(tags)).toEqual(['z', 'a', 'b', 'c'])
  })

  test('a list is edited by its own methods only', () => {
    const canvas = make()
    const { tags } = canvas
    expect(tags.push('a', 'b')).toBe(2)
    tags.insert(1, 'c')
    tags.move(0, 2)
    expect(tags.splice(-1, 1, 'd', 'e')).toEqual(['a'])
    expect([tags.remove('b'), tags.remove('z')]).toEqual([true, false])
    expect(() => tags.insert(4, 'x')).toThrow('Canvas.tags: expected an index from 0 to 3, got 4')
    expect(() => tags.push('x', 5)).toThrow('expected a string, got 5')
    for (const write of [
      () => (tags[0] = 'x'),
      () => (tags.length = 0),
      () => tags.sort(),
      () => tags.pop(),
    ]) {
      expect(write).toThrow('Use push, insert, splice, remove, move or replace')
    }
    expect(() => (canvas.tags = [])).toThrow('a list cannot be assigned')
    expect(tags).toEqual(['c', 'd', 'e'])
  })

  test.each([[], [1], [1, undefined], [1, undefined, 'x'], [-1, 5], [9, 1, 'x']].map((a) => [a]))(
    'splice reads the arguments %j as an array does',
    (args) => {
      const { tags } = make()
      const array = ['a', 'b', 'c']
      tags.push(...array)
      expect([tags.splice(...args), tags]).toEqual([array.splice(...args), array])
    },
  )

  test('a loop may remove from the list that it runs over', () => {
    const { tags } = make()
    tags.push('a', 'b', 'c')
    for (const tag of tags) tags.remove(tag)
    expect(tags).toEqual([])
  })

  test('a map iterates in key order', () => {
    const { settings } = make()
    settings.set('b', 2).set('a', 1).set('c', 3)
    expect([settings.delete('c'), settings.delete('c'), settings.size]).toEqual([true, false, 2])
    expect([...settings]).toEqual([
      ['a', 1],
      ['b', 2],
    ])
    expect(() => settings.set('\ud800', 1)).toThrow('no lone surrogate as a key')
    settings.clear()
    expect(settings.has('a')).toBe(false)
  })

  test('a text refuses what would break a character', () => {
    const { notes } = make()
    notes.insert(0, 'ab')
    notes.insert(1, '😀')
    expect(() => notes.insert(2, 'x')).toThrow('inside a surrogate pair')
    expect(() => notes.delete(0, 2)).toThrow('inside a surrogate pair')
    expect(() => notes.insert(0, '\ud83d')).toThrow('no lone surrogate')
    expect(() => notes.delete(3, 2)).toThrow('expected a count from 0 to 1, got 2')
    notes.set('a😁b')
    expect([`${notes}`, notes.length]).toEqual(['a😁b', 4])
  })

  test('a counter adds, and can be set', () => {
    const canvas = make()
    canvas.likes.increment()
    canvas.likes.increment(-3)
    expect(canvas.likes.value).toBe(-2)
    canvas.set({ likes: 10 })
    expect(() => canvas.likes.increment(Infinity)).toThrow('a finite number')
    expect(canvas.likes.value).toBe(10)
  })
})

test('a list of models is an ordered set', () => {
  const scope = open(Item)
  const { items } = scope.root
  const [a, b, c] = ['a', 'b', 'c'].map((name) => new Item({ name }))
  items.push(a, b, a, c)
  items.push(a)
  expect(names(items)).toEqual(['a', 'b', 'c'])
  items.insert(0, c)
  items.insert(3, a)
  expect(names(items)).toEqual(['c', 'b', 'a'])
  expect(names(reload(scope).root.items)).toEqual(['c', 'b', 'a'])
})

test("a peer's emoji is protected too", () => {
  const [a, b] = [newCanvas(), newCanvas()]
  connect(a, b)
  a.root.notes.insert(0, 'ab')
  b.root.notes.insert(1, '😀')
  expect(() => a.root.notes.delete(1, 1)).toThrow('inside a surrogate pair')
})

test('replace and set end at any content, for the writer and a peer', () => {
  const words = fc.array(fc.constantFrom('a', 'b', 'cd', ' ', '😀', '😁', '語'), { maxLength: 12 })
  const picks = fc.uniqueArray(fc.nat(7))
  fc.assert(
    fc.property(fc.array(fc.tuple(words, picks), { maxLength: 5 }), (states) => {
      const Root = model('Root', {
        text: t.text(),
        tags: t.list(t.string()),
        items: t.list(() => Item),
      })
      const [writer, peer] = [open(Root), open(Root)]
      connect(writer, peer)
      const pool = Array.from({ length: 8 }, (_, name) => new Item({ name: `${name}` }))
      for (const [tags, order] of states) {
        writer.root.set({ text: tags.join(''), tags, items: order.map((index) => pool[index]) })
        for (const { root } of [writer, peer]) {
          expect([`${root.text}`, root.tags, names(root.items)]).toEqual([
            tags.join(''),
            tags,
            order.map(String),
          ])
        }
      }
    }),
    { seed, numRuns: 200 },
  )
})

test('typing within a change set reaches a peer, without what an inner set took back', () => {
  const [a, b] = [newCanvas(), newCanvas()]
  connect(a, b)
  const { notes } = a.root
  const append = (text) => notes.insert(notes.length, text)
  a.createAtomicChangeSet(() => {
    for (const text of ['a', 'b', 'c']) append(text)
    const fails = () => [append('lost'), notes.delete(0, 1), notes.delete(0, 99)]
    expect(() => a.createAtomicChangeSet(fails)).toThrow('expected a count from 0 to 6')
    append('d')
    notes.delete(1, 1)
    notes.insert(1, 'X')
    append('e')
  })
  expect([`${notes}`, `${b.root.notes}`]).toEqual(['aXcde', 'aXcde'])
})

describe('.y', () => {
  test("is the text itself: an editor's writes show, are observed and sync", () => {
    const scope = open(model('Root', { text: t.text('Untitled') }))
    let changes = 0
    scope.root.observeChangeImmediately('text', () => changes++)
    const { y } = scope.root.text
    expect([y.toString(), changes]).toEqual(['Untitled', 0])
    y.insert(0, 'An ', { bold: true })
    y.insertEmbed(0, { image: 'a.png' })
    scope.root.text.insert(12, '!')
    expect([`${reload(scope).root.text}`, changes]).toEqual(['\ufffcAn Untitled!', 3])
  })

  test("of a rich text reads alike for all when an editor's attributes are not JSON", () => {
    const scope = open(model('Page', { body: t.richText() }))
    const [block, text] = [new Y.XmlElement('p'), new Y.XmlText()]
    scope.root.body.y.insert(0, [block, text])
    block.setAttribute('style', { name: '\ud800', width: undefined })
    text.insert(0, 'hi', { link: { href: '/a', title: undefined } })
    for (const { root } of [scope, reload(scope)]) {
      expect(root.body.toJSON()).toStrictEqual([
        { type: 'p', attributes: { style: { name: '\ufffd' } } },
        { text: [{ insert: 'hi', attributes: { link: { href: '/a' } } }] },
      ])
    }
    const Page = scope.root.constructor
    for (const style of ['\ud800', JSON.parse('{"__proto__":{}}')]) {
      expect(() => new Page({ body: [{ type: 'p', attributes: { style } }] })).toThrow(
        'got a lone surrogate or a "__proto__" key',
      )
    }
  })

  test('and the model can take turns within one Yjs transaction', () => {
    const { root, doc } = newCanvas()
    root.notes.insert(0, 'abc')
    expect(`${root.notes}`).toBe('abc')
    doc.transact(() => {
      root.notes.y.insert(0, 'XY')
      root.notes.insert(root.notes.length, '!')
      expect(`${root.notes}`).toBe('XYabc!')
      root.notes.y.delete(0, 1)
      root.notes.set(`${root.notes}?`)
    })
    expect(`${root.notes}`).toBe('Yabc!?')
  })

  test('of an empty text writes nothing', () => {
    const scope = newCanvas()
    const updates = updatesOf(scope)
    expect(scope.root.notes.y).toBe(scope.root.notes.y)
    expect(updates).toEqual([])
  })

  test('throws where a write could not be taken back', () => {
    const scope = newCanvas()
    expect(() => new Canvas().notes.y).toThrow('attached to a scope')
    expect(() => scope.createAtomicChangeSet(() => scope.root.notes.y)).toThrow(
      'inside a change set',
    )
  })

  test('of a rich text holds the tree that fragments carry', () => {
    const Page = model('Page', { body: t.richText() })
    const [scope, mirror] = [open(Page), open(Page)]
    const heading = new Y.XmlElement('heading')
    const text = new Y.XmlText()
    scope.root.body.y.insert(0, [heading, new Y.XmlElement('rule')])
    heading.setAttribute('level', 2)
    heading.insert(0, [text])
    text.insert(0, 'Big news')
    text.format(0, 3, { em: {} })
    const tree = [
      {
        type: 'heading',
        attributes: { level: 2 },
        children: [{ text: [{ insert: 'Big', attributes: { em: {} } }, { insert: ' news' }] }],
      },
      { type: 'rule' },
    ]
    expect(scope.root.toJSON()).toEqual({ body: tree })
    mirror.applySyncFragments(scope.toFragments())
    expect(reload(mirror).root.body.toJSON()).toEqual(tree)
    expect(mirror.root.body.y.toString()).toBe(scope.root.body.y.toString())
    expect(mirror.root.set({ body: [{ type: 5 }] })).toBe(false)
  })
})

test("a peer's edits to a map with a default are observed key by key", () => {
  const Root = model('Root', { styles: t.map(t.json(), { a: { width: 1 }, b: {} }) })
  const [writer, peer] = [open(Root), open(Root)]
  connect(writer, peer)
  writer.root.styles.set('c', { width: 3 })
  const events = []
  peer.root.observeCollectionAdd('styles', (_, key) => events.push(`+${key}`))
  peer.root.observeCollectionRemove('styles', (_, key) => events.push(`-${key}`))
  writer.root.styles.delete('b')
  writer.root.styles.set('c', null)
  writer.root.styles.set('d', 4)
  expect(events).toEqual(['-b', '-c', '+c', '+d'])
  expect(peer.root.styles.toJSON()).toEqual({ a: { width: 1 }, c: null, d: 4 })
})

test('any series of list edits in one change set reaches a peer, and is undone', () => {
  const step = fc.tuple(fc.nat(8), fc.nat(2), fc.nat(2))
  fc.assert(
    fc.property(fc.array(fc.array(step, { maxLength: 5 }), { maxLength: 4 }), (changeSets) => {
      const [writer, peer] = [open(Item), open(Item)]
      connect(writer, peer)
      let count = 0
      const made = (length) => Array.from({ length }, () => new Item({ name: `${count++}` }))
      const { items } = writer.root
      for (const item of made(8)) items.push(item)
      const before = names(peer.root.items)
      const undo = new UndoManager(writer)
      for (const steps of changeSets) {
        writer.createAtomicChangeSet(() => {
          for (const [start, removed, added] of steps) items.splice(start, removed, ...made(added))
        })
        expect(names(peer.root.items)).toEqual(names(items))
      }
      while (undo.undo());
      expect(names(peer.root.items)).toEqual(before)
    }),
    { seed, numRuns: 100 },
  )
})
