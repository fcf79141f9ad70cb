// Compiled, never run. Each @ts-expect-error line must fail to compile.
import { arrayInsert, constraint, model, Scope, t, type Json, type List } from 'y-jetstream'

type Equal<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
declare function typeOf<T>(value: T): { is<Expected>(proof: Equal<T, Expected>): void }

export class Shape extends model('Shape', {
  x: t.number(0),
  label: t.string().optional(),
  kind: t.enum(['box', 'oval'], 'oval'),
  made: t.date(() => new Date()),
  points: t.json<readonly [number, number][]>([]),
  extra: t.json<Json>(null),
  group: t.ref(() => Group),
}) {
  static dependencies = { double: ['x'] }
  get double(): number {
    return this.x * 2
  }
  override validate(next: Shape): string[] {
    return next.x < 0 ? ['x is negative'] : []
  }
}
export class Circle extends Shape.extend('Circle', { radius: t.uint8(1) }) {}
export class Group extends model('Group', {
  title: t.text('Untitled'),
  shapes: t
    .list(
      () => Shape,
      () => [new Shape()],
    )
    .owned(),
  groups: t.list(() => Group),
  tags: t.list(t.string(), ['a']),
  scores: t.map(t.int()),
  named: t.map(t.ref(() => Shape)),
  likes: t.counter().guarded(),
}) {}

const circle = new Circle({ x: 1, radius: 2, uuid: '' })
const scope = new Scope({ name: 'a', root: Group, models: [Circle] })
const { root } = scope

typeOf(root).is<Group>(true)
typeOf(new Scope({ name: 'a', root: new Group() }).root).is<Group>(true)
typeOf(circle.label).is<string | null>(true)
typeOf(circle.kind).is<'box' | 'oval'>(true)
typeOf(circle.group).is<Group | null>(true)
typeOf(circle.double).is<number>(true)
typeOf(circle.scope).is<Scope | null>(true)
typeOf(root.groups).is<List<Group>>(true)
typeOf(root.named.get('a')).is<Shape | null | undefined>(true)
root.shapes.push(circle)
root.set({ title: 'a', tags: ['b'], scores: { c: 1 }, likes: 2, shapes: [circle] })
circle.observeChange(['x', 'double'], () => {})
root.observeCollectionAdd('shapes', (shape, index) => typeOf([shape.x, index]).is<number[]>(true))
root.observeCollectionRemove('scores', (_, key) => typeOf(key).is<string>(true))
constraint('change', Group, { shapes: arrayInsert, title: 'a' })

// @ts-expect-error an unknown key
new Shape({ radius: 1 })
// @ts-expect-error a wrong value
circle.x = '1'
// @ts-expect-error null in a field that is not optional
circle.set({ x: null })
// @ts-expect-error an unknown key
circle.set({ y: 1 })
// @ts-expect-error not one of the values
circle.kind = 'star'
// @ts-expect-error a default that is not one of the values
t.enum(['a'], 'b')
// @ts-expect-error a default of another type
t.list(t.string(), [1])
// @ts-expect-error a wrong class
root.shapes.push(root)
// @ts-expect-error a container cannot be assigned
root.tags = []
// @ts-expect-error a list is not assigned by index
root.tags[0] = 'a'
// @ts-expect-error an unknown key
circle.observeChange('z', () => {})
// @ts-expect-error not a collection
root.observeCollectionAdd('title', () => {})
// @ts-expect-error a member of every model
model('Bad', { scope: t.int() })
// @ts-expect-error a reserved name
model('Bad', { $x: t.int() })
// @ts-expect-error a member of the base class
Shape.extend('Bad', { double: t.int() })
// @ts-expect-error a class where a thunk is needed
t.list(Shape)
// @ts-expect-error only references can be owned
t.list(t.int()).owned()
// @ts-expect-error an async change set
scope.createAtomicChangeSet(async () => {})
// @ts-expect-error an async gesture update
scope.beginGesture().update(async () => {})
// @ts-expect-error not a list
constraint('change', Shape, { x: arrayInsert })
