import { model, t } from 'y-jetstream'

export type Kind = 'value' | 'values' | 'text' | 'richText' | 'counter' | 'map' | LinkKind
export type LinkKind = 'ref' | 'refs' | 'refMap'

/** What the steps need to know of a field. */
export interface FieldInfo {
  readonly key: string
  /** The same in both versions of the schema. */
  readonly name: string
  readonly kind: Kind
  readonly target?: 'Card' | 'Folder'
  readonly owned?: boolean
  readonly guarded?: boolean
  readonly throttled?: boolean
  /** Makes a value for a plain field. */
  readonly make?: (turn) => unknown
}

export const INITIAL_STOCK = 4

const token = (turn) => turn.token()
const number = (turn) => turn.random.below(20)
const date = ({ random }) => (random.chance(0.2) ? null : new Date(random.uint32()))
const color = ({ random }) => random.pick(['#ff0000', '#00ff0080', '#123456'])
const json = (turn) => ({ list: [turn.token(), null] })
const bytes = ({ random }) => Uint8Array.of(random.below(256), 0)

/** Version 2 renames a field, drops one, and adds a class and several fields. */
function defineSchema(version: 1 | 2, guards: boolean) {
  const classes = {}
  const value = (type, make, more = {}) => ({ type, kind: 'value', make, ...more })
  const field = (kind, type, more = {}) => ({ type, kind, ...more })
  const guarded = (info) => (guards ? { ...info, type: info.type.guarded(), guarded: true } : info)
  const owned = (info) => ({ ...info, type: info.type.owned(), owned: true })
  const ref = (target) => ({ type: t.ref(() => classes[target]), kind: 'ref', target })
  const refs = (target, initial?) => ({
    type: t.list(() => classes[target], initial),
    kind: 'refs',
    target,
  })
  const since2 = (fields) => (version === 2 ? fields : {})
  const typesOf = (fields) =>
    Object.fromEntries(Object.entries(fields).map(([key, { type }]) => [key, type]))
  const infosOf = (fields): FieldInfo[] =>
    Object.entries(fields).map(([key, info]) => ({ key, name: key, ...info }))

  const card = {
    ...(version === 1
      ? { name: value(t.string(), token), legacy: value(t.int(), number) }
      : { title: value(t.string().renamedFrom('name'), token, { name: 'name' }) }),
    low: value(t.number(0), number),
    high: value(t.number(15), number),
    x: value(t.number().minSyncInterval(50), number, { throttled: true }),
    due: value(t.date().optional(), date),
    image: value(t.bytes(), bytes),
    price: guarded(value(t.string('free'), token)),
    tags: field('values', t.list(t.string())),
    notes: field('text', t.text()),
    votes: field('counter', t.counter()),
    buddy: ref('Card'),
    ...since2({ remarks: field('text', t.text('new')) }),
  }
  const folder = {
    color: value(t.color(), color),
    folders: owned(refs('Folder')),
    cards: owned(refs('Card')),
    cover: owned(ref('Card')),
    links: refs('Card'),
    shortcut: ref('Folder'),
    index: field('refMap', t.map(ref('Card').type), { target: 'Card' }),
    body: field('richText', t.richText()),
    ...since2({ sizes: field('map', t.map(t.string(), { a: 'small' })) }),
  }
  const board = {
    memo: value(t.string(), token),
    data: value(t.json(null), json),
    heading: field('text', t.text('Untitled')),
    body: field('richText', t.richText([{ type: 'p', children: [{ text: [{ insert: 'Hi' }] }] }])),
    tags: field('values', t.list(t.string(), ['first', 'second'])),
    settings: field('map', t.map(t.string(), { a: 'light' })),
    likes: field('counter', t.counter(1)),
    folders: owned(
      refs('Folder', () => [
        new Folder({ label: 'todo', cards: [new Card({ label: 'welcome' })] }),
        new Folder({ label: 'done' }),
      ]),
    ),
    cards: owned(refs('Card')),
    links: refs('Card'),
    stock: guarded(field('counter', t.counter(INITIAL_STOCK))),
    log: guarded(field('values', t.list(t.string()))),
    quotas: guarded(field('map', t.map(t.string()))),
    orders: guarded(refs('Card')),
    ...since2({ archive: owned(refs('Folder', () => [new Folder({ label: 'attic' })])) }),
  }
  const sticker = { emoji: value(t.string(), token) }

  // A label names its object in a failure's steps, and is never edited.
  class Card extends model('Card', { label: t.string(), ...typesOf(card) }) {
    static fields = infosOf(card)
    override validate(next) {
      return next.low > next.high ? ['low is above high'] : []
    }
  }
  class Sticker extends Card.extend('Sticker', typesOf(sticker)) {
    static fields = infosOf({ ...card, ...sticker })
  }
  class Folder extends model('Folder', { label: t.string(), ...typesOf(folder) }) {
    static fields = infosOf(folder)
  }
  const sales = guards ? t.counter().guarded() : t.counter()
  class Board extends model('Board', { label: t.string('root'), sales, ...typesOf(board) }) {
    static fields = infosOf(board)
    override validate(next) {
      return next.stock.value < 0 ? ['sold out'] : []
    }
  }
  Object.assign(classes, { Card, Folder })
  const models = version === 2 ? [Sticker] : []
  return { version, Card, Folder, Board, cardClasses: [Card, ...models], models }
}

export type Schema = ReturnType<typeof defineSchema>

export const schemas = { 1: defineSchema(1, true), 2: defineSchema(2, true) }

/** For a scope with no server, in which a write to a guarded field would wait for ever. */
export const unguardedSchemas = { 1: defineSchema(1, false), 2: defineSchema(2, false) }

export const fieldsOf = (object): FieldInfo[] => object.constructor.fields
