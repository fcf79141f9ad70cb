import { model, Scope, t } from 'y-jetstream'
import { Collection, httpSync, RestError, withRest } from 'y-jetstream/rest'

type Equal<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function is<Expected>(): <T>(
  value: T,
  ...same: Equal<T, Expected> extends true ? [] : [never]
) => void

export class Note extends withRest(
  model('Note', {
    title: t.string(''),
    body: t.text(),
    due: t.date().optional(),
    parent: t.ref(() => Note),
    author: t.ref(() => User),
  }),
  { urlRoot: '/notes', sync: httpSync({ headers: () => ({}) }) },
) {
  static dependencies = { heading: ['title'] }
  get heading(): string {
    return this.title.toUpperCase()
  }
  override destroyUrl() {
    return `/trash/${this.id}`
  }
  override parse(body: { data: unknown }) {
    return body.data
  }
  override serialize() {
    return { note: super.serialize() }
  }
  override validate(next: Note): string[] {
    return next.title === this.previous('title') ? [] : []
  }
  rename(title: string): Promise<this> {
    return this.save({ title })
  }
}
export class Task extends Note.extend('Task', { done: t.boolean() }) {}
export class User extends withRest(model('User', { name: t.string(), notes: t.list(() => Note) }), {
  idAttribute: 'name',
}) {}
export class Desk extends model('Desk', { notes: t.list(() => Note), users: t.list(() => User) }) {}

const note = new Note({ id: 1, title: 'A', body: 'text' })
is<string | number | null>()(note.id)
is<string>()(new User().id)
is<Date | null>()(note.get('due'))
is<string>()(note.previous('body'))
is<Note | null>()(note.parent)
is<Collection<Note> | null>()(note.collection)
is<Note>()(
  await note.save({ title: 'B' }, { patch: true, onSuccess: (saved) => is<Note>()(saved) }),
)
is<Note>()(await note.fetch({ signal: AbortSignal.abort(), timeout: 5 }))
is<Task>()(await new Task({ done: true, title: 'A' }).save({ done: false }))
note.on('change:title', (changed, title) => [is<Note>()(changed), is<string>()(title)])
note.on('change:heading', (_, heading) => is<string>()(heading))
note.on('error', (_, errors, error) => error instanceof RestError && is<string[]>()(errors))
Note.baseUrl = Task.baseUrl = note.baseUrl = '/api'

const scope = new Scope({ name: 'desk', root: Desk })
const notes = new Collection(Note, {
  list: scope.root.notes,
  parse: (body: { items: unknown[] }) => body.items,
})
is<Collection<Note>>()(notes)
is<Note>()(notes.add({ title: 'A' }))
is<Note>()(notes.add(note, { at: 0 }))
is<Note[]>()(notes.add([note, { id: 2 }]))
is<Note | undefined>()(notes.get(note.id))
is<Note>()(await notes.create({ title: 'A' }))
notes.on('add', (added) => is<Note>()(added))
await notes.fetch({ query: notes.nextPage, remove: false })

// @ts-expect-error: the check of types can fail
is<number>()(note.title)
// @ts-expect-error: no such attribute
note.get('titel')
// @ts-expect-error: no such attribute
note.unset('titel')
// @ts-expect-error: a computed property cannot be unset
note.unset('heading')
// @ts-expect-error: no such attribute
note.on('change:titel', () => {})
// @ts-expect-error: no such event
note.on('changed', () => {})
// @ts-expect-error: a title is a string
note.on('change:title', (_, title: number) => title)
// @ts-expect-error: a title is a string
await note.save({ title: 1 })
// @ts-expect-error: only a task is done
await note.save({ done: true })
// @ts-expect-error: a cid is fixed
note.cid = 'mine'
// @ts-expect-error: the idAttribute is the field
new User({ id: 'ada' })
// @ts-expect-error: url is a REST member
withRest(model('Link', { url: t.string() }))
// @ts-expect-error: save is a REST member
Note.extend('Bad', { save: t.string() })
// @ts-expect-error: no such field
withRest(model('Row', { name: t.string() }), { idAttribute: 'nmae' })
// @ts-expect-error: not a REST class
new Collection(Desk)
// @ts-expect-error: a list of another class
new Collection(Note, { list: scope.root.users })
// @ts-expect-error: no such attribute
await notes.create({ titel: 'A' })
// @ts-expect-error: a title is a string
notes.add({ title: 1 })
