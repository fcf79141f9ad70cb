import { describe, expect, it, vi } from 'vitest'
import { model, Scope, t } from 'y-jetstream'
import { Collection, withRest } from 'y-jetstream/rest'
import { connect, errorsOf, reload, thrownBy, turn, updatesOf } from '../support/peers.js'
import { defineModels, eventsOf } from './fixtures.js'

const { Note, Desk, openDesk } = defineModels()

function sharedNote(values = {}) {
  const [a, b] = [openDesk(), openDesk()]
  connect(a.scope, b.scope)
  return { here: a.notes.add(values), there: b.notes.at(0), scope: a.scope }
}

describe('attributes', () => {
  it('start at their defaults, and are read and merged by name', () => {
    const note = new Note({ stars: 2 })
    expect([note.get('title'), note.get('stars'), note.get('due')]).toEqual(['Untitled', 2, null])
    expect(note.set({ title: 'Plans' })).toBe(true)
    expect([note.title, note.stars, note.get('heading')]).toEqual(['Plans', 2, 'Plans (2)'])
  })

  it('are had unless they are null', () => {
    const note = new Note({ title: '' })
    const keys = ['title', 'stars', 'due', 'id', 'missing', 'save']
    expect(keys.filter((key) => note.has(key))).toEqual(['title', 'stars'])
  })

  it('unset to null if optional, and to the default if not', () => {
    const Task = withRest(
      model('Task', { owner: t.string('me').optional(), at: t.date(new Date(5)), n: t.counter(3) }),
    )
    const task = new Task({ at: new Date(9), n: 8 })
    for (const key of ['owner', 'at', 'n']) expect(task.unset(key)).toBe(true)
    expect([task.owner, task.at, task.n.value]).toEqual([null, new Date(5), 3])
    expect(thrownBy(() => task.unset('onwer')).code).toBe('unknown-field')
  })

  it('clear as one change, the id too', () => {
    const { here, there, scope } = sharedNote({ id: 4, title: 'A', body: 'text', tags: ['x'] })
    const events = eventsOf(there, 'change')
    const updates = updatesOf(scope)
    here.clear()
    expect(there.toJSON()).toEqual(new Note().toJSON())
    expect([there.isNew(), events, updates.length]).toEqual([true, ['change'], 1])
  })

  it('remember the last change, with no listener', () => {
    const note = new Note({ title: 'A', body: 'one', tags: ['x'] })
    expect([note.hasChanged(), note.previous('title')]).toEqual([false, 'A'])
    note.set({ title: 'B', body: 'two', tags: ['y'] })
    expect(['title', 'body', 'tags'].map((key) => note.previous(key))).toEqual(['A', 'one', ['x']])
    expect(note.changedKeys()).toEqual(['title', 'heading', 'body', 'tags'])
    note.due = new Date(1)
    expect([note.hasChanged('due'), note.hasChanged('title')]).toEqual([true, false])
    expect([note.previous('due'), note.previous('title')]).toEqual([null, 'B'])
  })

  it("remember a peer's change, to a model that was never read", () => {
    const { here, there } = sharedNote({ title: 'A', body: 'one' })
    here.title = 'B'
    expect(there.previous('title')).toBe('A')
    here.body.insert(3, ' more')
    expect([there.previous('body'), there.changedKeys()]).toEqual(['one', ['body']])
  })

  it('do not count a change that was refused', () => {
    const note = new Note({ title: 'A' })
    note.title = 'B'
    note.set({ title: 'C', tags: ['x'], stars: 9 })
    expect([note.previous('title'), note.hasChanged('stars')]).toEqual(['A', false])
  })
})

describe('change events', () => {
  it('fire by name and then for the model, for local and remote edits alike', () => {
    const { here, there } = sharedNote({ due: new Date(0) })
    const names = ['change', 'change:title', 'change:stars', 'change:due', 'change:heading']
    const logs = [here, there].map((note) => eventsOf(note, ...names))
    here.set({ title: 'B', stars: 1 })
    here.title = 'B'
    here.unset('due')
    const expected = ['change:title B', 'change:heading B (1)', 'change:stars 1', 'change']
    for (const log of logs) expect(log).toEqual([...expected, 'change:due', 'change'])
  })

  it('fire for edits inside a container', () => {
    const { here, there } = sharedNote()
    const events = eventsOf(there, 'change:body', 'change:tags')
    here.body.insert(0, 'Hi')
    here.body.y.insert(2, '!')
    here.tags.push('x')
    expect(events).toEqual(['change:body Hi', 'change:body Hi!', 'change:tags x'])
  })

  it('show each listener its own change, though an earlier one has edited', () => {
    const note = new Note({ title: 'A' })
    const seen = []
    note.on('change:title', () => (note.due = new Date(0)))
    note.on('change', () => seen.push([note.changedKeys()[0], note.previous('title')]))
    note.title = 'B'
    expect(seen).toEqual([
      ['title', 'A'],
      ['due', 'B'],
    ])
  })

  it('end by cancel, signal or owner', () => {
    const note = new Note()
    const [callback, owner, controller] = [vi.fn(), {}, new AbortController()]
    const cancel = note.on('change', callback)
    note.on('change:title', callback, { signal: controller.signal })
    note.on('change', callback, { owner })
    note.title = 'A'
    cancel()
    controller.abort()
    note.removeObservers(owner)
    note.title = 'B'
    expect(callback).toHaveBeenCalledTimes(3)
  })

  it('go on after a listener throws, which the scope reports', async () => {
    const { here, scope } = sharedNote()
    const errors = errorsOf(scope)
    here.on('change:title', () => expect.unreachable())
    const events = eventsOf(here, 'change')
    here.title = 'A'
    await turn()
    expect([events, errors.map(({ code }) => code)]).toEqual([['change'], ['observer-failed']])
  })

  it('refuse a name that could never fire', () => {
    expect(() => new Note().on('change:titel', () => {})).toThrow('no field "titel"')
    expect(() => new Note().on('changed', () => {})).toThrow('no event "changed"')
  })
})

describe('validation', () => {
  class Memo extends withRest(model('Memo', { title: t.string('Short'), n: t.int() })) {
    override validate(next) {
      return next.title === 'Short' && next.n !== 0 ? ['needs a title', 'and a reason'] : []
    }
  }

  it('cancels the whole change, and fires error with the model and the messages', () => {
    const memo = new Memo({ title: 'Longer' })
    const onEvent = vi.fn()
    memo.on('error', onEvent)
    memo.on('change', onEvent)
    expect(memo.set({ title: 'Short', n: 1 })).toBe(false)
    expect([memo.title, memo.n]).toEqual(['Longer', 0])
    expect(onEvent.mock.calls).toEqual([[memo, ['needs a title', 'and a reason']]])
  })

  it("goes to the call's onError instead, from each method that changes attributes", () => {
    class Named extends withRest(model('Named', { name: t.string() })) {
      override validate(next) {
        return next.name === '' ? ['no name'] : []
      }
    }
    const named = new Named({ name: 'Ada' })
    const events = eventsOf(named, 'error')
    const onError = vi.fn()
    const results = [
      named.set({ name: '' }, { onError }),
      named.unset('name', { onError }),
      named.clear({ onError }),
    ]
    expect([results, events, named.name]).toEqual([[false, false, false], [], 'Ada'])
    expect(onError.mock.calls).toEqual(Array(3).fill([['no name']]))
  })

  it('still holds when silent, with no event and no handler', () => {
    const memo = new Memo()
    const events = eventsOf(memo, 'error')
    const onError = vi.fn()
    expect(memo.set({ n: 1 }, { silent: true, onError })).toBe(false)
    expect([memo.n, events, onError.mock.calls]).toEqual([0, [], []])
  })

  it('lets a valid silent change sync, and fire on peers only', () => {
    const { here, there } = sharedNote({ stars: 2 })
    const logs = [here, there].map((note) => eventsOf(note, 'change:title', 'change'))
    here.set({ title: 'Quiet' }, { silent: true })
    here.unset('stars', { silent: true })
    expect(logs).toEqual([[], ['change:title Quiet', 'change', 'change']])
  })
})

describe('identity', () => {
  it('is new until it has an id, of either type', () => {
    const note = new Note()
    expect([note.id, note.isNew()]).toEqual([null, true])
    for (const id of [0, 7, 'a']) {
      note.id = id
      expect([note.get('id'), note.isNew()]).toEqual([id, false])
    }
    expect(() => (note.id = {})).toThrow('Note.id: expected a string, a number or null')
  })

  it('keeps id in step with the idAttribute', () => {
    const User = withRest(model('User', { name: t.string() }), { idAttribute: 'name' })
    const user = new User()
    const events = eventsOf(user, 'change:id')
    expect(user.isNew()).toBe(true)
    user.name = 'ada'
    expect([user.id, user.isNew(), user.toJSON()]).toEqual(['ada', false, { name: 'ada' }])
    user.id = 'bo'
    expect([user.name, user.previous('id')]).toEqual(['bo', 'ada'])
    expect(events).toEqual(['change:id ada', 'change:id bo'])
  })

  it('takes 0 for no id only where an id cannot be null', () => {
    const isNew = (id) => new (withRest(model('Row', { id })))({ id: 0 }).isNew()
    expect([isNew(t.int()), isNew(t.int().optional())]).toEqual([true, false])
  })

  it('gives each model and collection a cid of its own', () => {
    const { here, there } = sharedNote()
    const cids = [here, there, new Collection(Note), new Collection(Note)].map(({ cid }) => cid)
    expect([new Set(cids).size, here.cid]).toEqual([4, cids[0]])
  })

  it('links a model to the collection that it is in', () => {
    const [first, second, note] = [new Collection(Note), new Collection(Note), new Note()]
    expect(note.collection).toBe(null)
    first.add([note, new Note()])
    second.add(note)
    expect(note.collection).toBe(first)
    first.reset([...first].reverse())
    expect(note.collection).toBe(first)
    first.remove(note)
    expect(note.collection).toBe(second)
    second.remove(note)
    expect(note.collection).toBe(null)
  })
})

describe('withRest', () => {
  it('reads a document that the plain class wrote, under its stored name', () => {
    const plain = () => model('Memo', { title: t.string() }, { renamedFrom: 'Old' })
    const rootOf = (Memo) => model('Root', { memos: t.list(() => Memo) })
    const Plain = plain()
    const scope = new Scope({ name: 'old', root: rootOf(Plain) })
    scope.root.memos.push(new Plain({ title: 'Kept' }))
    const Memo = withRest(plain())
    const upgraded = reload(scope, rootOf(Memo))
    expect(upgraded.root.memos[0].toJSON()).toEqual({ title: 'Kept', id: null })
    expect([Memo.name, upgraded.toFragments()[1].clsName]).toEqual(['Memo', 'Memo'])
  })

  it('carries over to subclasses made with extend', () => {
    class Task extends Note.extend('Task', { done: t.boolean() }) {}
    const scope = new Scope({ name: 'desk', root: Desk, models: [Task] })
    scope.root.notes.push(new Task({ id: 3 }))
    const task = reload(scope, Desk, [Task]).root.notes[0]
    const events = eventsOf(task, 'change:done', 'error')
    task.done = true
    task.set({ stars: 6 })
    expect([task instanceof Task, task.url()]).toEqual([true, '/notes/3'])
    expect(events).toEqual(['change:done true', 'error too many stars'])
  })

  it.each([
    [{ url: t.string() }, {}, '"url" is already a REST member'],
    [{ name: t.string() }, { idAttribute: 'nmae' }, 'the idAttribute "nmae" is not a field'],
    [{ id: t.int(), slug: t.string() }, { idAttribute: 'slug' }, '"id" stands for "slug"'],
    [{ id: t.text() }, {}, 'must be a synced string or number'],
  ])('refuses a class that cannot work: %#', (fields, options, message) => {
    expect(() => withRest(model('Bad', fields), options)).toThrow(message)
  })
})
