import { model, t } from 'y-jetstream'

export class Shape extends model('Shape', {
  x: t.number(0),
  y: t.number(0),
  label: t.string(''),
}) {}

export class Board extends model('Board', {
  merged: t.int(0),
  confirmed: t.int(0).guarded(),
  shapes: t.list(() => Shape),
}) {}
