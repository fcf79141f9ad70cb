import { model, t } from 'y-jetstream'

export class Part extends model('Part', {
  name: t.string('part'),
  weight: t.number(1),
  twin: t.ref(() => Part),
  parts: t.list(() => Part).owned(),
}) {
  override validate(next) {
    return next.weight < 0 ? ['weight is negative'] : []
  }
}

export class Bolt extends Part.extend('Bolt', { metric: t.boolean(true) }) {}

/** Has a field of every type. */
export class Machine extends model('Machine', {
  title: t.string('Untitled').renamedFrom('name'),
  owner: t.string('nobody').optional(),
  ratio: t.number(0),
  running: t.boolean(false),
  state: t.enum(['new', 'used']),
  serial: t.uint32(0),
  built: t.date(),
  paint: t.color(),
  photo: t.bytes(),
  settings: t.json({}),
  price: t.number(0).guarded(),
  stock: t.counter().guarded(),
  starts: t.counter(5),
  tags: t.list(t.string(), ['default']),
  services: t.list(t.date().optional()),
  scans: t.map(t.bytes()),
  index: t.map(t.ref(() => Part)),
  notes: t.text('Notes'),
  manual: t.richText(),
  parts: t.list(() => Part).owned(),
  spares: t.list(() => Part).owned(),
  lid: t.ref(() => Part).owned(),
  hovered: t.boolean(false).local(),
}) {}

export const root = Machine
export const models = [Bolt]
