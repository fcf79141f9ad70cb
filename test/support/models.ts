import { model, Scope, t } from 'y-jetstream'

export class Shape extends model('Shape', {
  x: t.number(0),
  y: t.number(0),
  width: t.number(100),
  height: t.number(100),
  color: t.color('#ff0000'),
  selected: t.boolean(false).local(),
}) {
  static dependencies = { area: ['width', 'height'], right: ['x', 'width'] }
  get area() {
    return this.width * this.height
  }
  get right() {
    return this.x + this.width
  }
  override validate(next: Shape) {
    return next.width < 0 ? ['width is negative'] : []
  }
}

export class Circle extends Shape.extend('Circle', { dashed: t.boolean(false) }) {}

export class Canvas extends model('Canvas', {
  name: t.string().optional(),
  notes: t.text(),
  likes: t.counter(),
  tags: t.list(t.string()),
  settings: t.map(t.number()),
  shapes: t.list(() => Shape),
  focus: t.ref(() => Shape),
  hovered: t.ref(() => Shape).local(),
}) {}

/** An object that can hold others of its kind in every way. */
export class Item extends model('Item', {
  name: t.string(),
  next: t.ref(() => Item),
  other: t.ref(() => Item),
  items: t.list(() => Item),
  byKey: t.map(t.ref(() => Item)),
}) {}

export class Folder extends model('Folder', {
  name: t.string(),
  body: t.text(),
  children: t.list(() => Folder).owned(),
  cover: t.ref(() => Folder).owned(),
}) {}

export const newCanvas = (options = {}) =>
  new Scope({ name: 'canvas', root: Canvas, models: [Circle], ...options })

export const names = (list) => list.map((item) => item.name)
