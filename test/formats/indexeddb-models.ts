import { model, t } from 'y-jetstream'

// The schema of indexeddb-v1.json. Both are frozen.

export class Part extends model('Part', { name: t.string(), price: t.number().guarded() }) {}

export class Sample extends model('Sample', {
  string: t.string(),
  number: t.number(),
  boolean: t.boolean(),
  enum: t.enum(['a', 'b']),
  int: t.int(),
  uint8: t.uint8(),
  date: t.date(),
  color: t.color(),
  bytes: t.bytes(),
  json: t.json(null),
  optional: t.string('set').optional(),
  ref: t.ref(() => Part),
  parts: t.list(() => Part).owned(),
  list: t.list(t.string()),
  map: t.map(t.number()),
  text: t.text(),
  richText: t.richText(),
  counter: t.counter(),
  stock: t.counter().guarded(),
}) {}
