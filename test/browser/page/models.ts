import { model, t } from 'y-jetstream'

export class Item extends model('Item', {
  label: t.string(),
  x: t.number(0),
  price: t.number(0).guarded(),
  hits: t.counter(),
}) {}

export class Doc extends model('Doc', {
  title: t.string('Untitled'),
  due: t.date(new Date(0)),
  code: t.text(),
  prose: t.richText(),
  items: t.list(() => Item),
  sold: t.counter().guarded(),
}) {}

export const presenceFields = { name: t.string() }
