import { model, t } from 'y-jetstream'

export type Point = readonly [x: number, y: number]

export const INK = '#2b2f3a'
export const NO_FILL = '#00000000'
export const VOTE_BUDGET = 5

export class Item extends model('Item', {
  x: t.number(0),
  y: t.number(0),
  width: t.number(0),
  height: t.number(0),
  /** In radians, about the centre. */
  angle: t.number(0),
  stroke: t.color(INK),
  strokeWidth: t.number(2),
  fill: t.color(NO_FILL),
  /** Items with the same group are selected together. */
  group: t.string().optional(),
}) {}

export class Shape extends Item.extend('Shape', {
  kind: t.enum(['rectangle', 'ellipse', 'diamond', 'note', 'text']),
  text: t.text(),
  fontSize: t.number(16),
}) {}

export class Line extends Item.extend('Line', {
  /** Relative to `x` and `y`. An end that is bound to a shape follows that instead. */
  points: t.list(t.json<Point>([0, 0])),
  hasHead: t.boolean(true),
  from: t.ref(() => Shape),
  to: t.ref(() => Shape),
  /** Where in its shape an end is fixed. With none, it aims at the centre. */
  fromPin: t.json<Point | null>(null),
  toPin: t.json<Point | null>(null),
}) {}

export class Board extends model('Board', {
  /** Back to front. */
  items: t.list(() => Item),
  /** A note's uuid for each vote. Only the server writes it, so the budget holds in any race. */
  votes: t.list(t.string()).guarded(),
}) {}

export const schema = { root: Board, models: [Shape, Line] }

export const presenceFields = {
  name: t.string(''),
  color: t.color('#4263eb'),
  cursorX: t.number().optional(),
  cursorY: t.number().optional(),
  selection: t.list(() => Item),
}

// A model outside any scope is plain observable state. These two belong to one window.

export class Camera extends model('Camera', {
  x: t.number(0),
  y: t.number(0),
  zoom: t.number(1),
}) {}

export class View extends model('View', {
  tool: t.enum(['select', 'rectangle', 'ellipse', 'diamond', 'arrow', 'note']),
  fill: t.color('#dbe4ff'),
  selection: t.list(() => Item),
  editing: t.ref(() => Shape),
  message: t.string().optional(),
}) {}
