import { model, t } from 'y-jetstream'

// The schema of document-1.yjs, lmdb-1.json and wire-1.json. All four are frozen.

const everyType = () => ({
  string: t.string(),
  number: t.number(),
  boolean: t.boolean(),
  enum: t.enum(['a', 'b']),
  int: t.int(),
  date: t.date(),
  color: t.color(),
  bytes: t.bytes(),
  json: t.json(null),
  optional: t.string('set').optional(),
  list: t.list(t.string(), ['default']),
  map: t.map(t.bytes()),
  text: t.text('Untitled'),
  richText: t.richText(),
  counter: t.counter(1),
  price: t.number().guarded(),
  stock: t.counter().guarded(),
  ref: t.ref(() => Part),
})

export class Part extends model('Part', { ...everyType(), parts: t.list(() => Part).owned() }) {}

export class Sample extends model('Sample', {
  ...everyType(),
  parts: t
    .list(
      () => Part,
      () => [new Part({ string: 'default' })],
    )
    .owned(),
}) {}

/** What the root and each part but the default one hold, as fragments have it. */
export const VALUES = {
  string: 'half \ud83d',
  number: 0.1,
  boolean: true,
  enum: 'b',
  int: -7,
  date: 1234.567,
  color: 0x11223344,
  bytes: 'AP8=',
  json: { a: [null, 1] },
  optional: null,
  list: ['default', 'added'],
  map: { key: 'AQ==' },
  text: 'Untitled 😀',
  richText: [
    {
      type: 'p',
      attributes: { level: 1 },
      children: [{ text: [{ insert: 'a', attributes: { bold: true } }] }],
    },
  ],
  counter: 3.5,
  price: 9,
  stock: 4,
}
