import { model, Scope, t } from 'y-jetstream'
import * as Y from 'yjs'

// A schema with every kind of guarded field, beside fields that anybody may write.

export class Tag extends model('Tag', { label: t.string() }) {}

export class Product extends model('Product', {
  name: t.string(),
  story: t.text(),
  price: t.number(10).guarded(),
  stock: t.counter().guarded(),
}) {}

export class Vault extends model('Vault', {
  title: t.text('Untitled'),
  page: t.richText(),
  settings: t.json({}),
  picture: t.bytes(),
  words: t.list(t.string(), ['first']),
  scores: t.map(t.number()),
  shelf: t.list(() => Product).owned(),
  balance: t.number(0).guarded(),
  untouched: t.string('default').guarded(),
  audit: t.list(t.string()).guarded(),
  rates: t.map(t.number()).guarded(),
  sealed: t.list(() => Tag).guarded(),
  seal: t
    .ref(
      () => Tag,
      () => new Tag({ label: 'seal' }),
    )
    .guarded(),
}) {}

export const GUARDED_KEYS = 'price stock balance untouched audit rates sealed seal'.split(' ')

/** Run it as the server. It leaves overwritten values and deleted entries in the guarded data. */
export async function stock(edit: (change: (scope: Scope<Vault>) => void) => Promise<unknown>) {
  await edit(({ root }) => {
    root.balance = 1
    root.audit.push('opened', 'mistake', 'counted')
    root.rates.set('gold', 2)
    root.sealed.push(new Tag({ label: 'a' }), new Tag({ label: 'b' }))
    root.shelf.push(new Product({ name: 'lamp', story: 'Brass 🪔', price: 25, stock: 3 }))
  })
  await edit(({ root }) => {
    root.balance = 100
    root.audit.remove('mistake')
    root.shelf[0].stock.increment(2)
    root.words.push('second')
  })
}

/** A scope on a copy of a document, which writes as the given client. */
export function copyOf(source: Y.Doc | null, clientID: number, root = Vault): Scope<Vault> {
  const doc = new Y.Doc()
  if (source) Y.applyUpdate(doc, Y.encodeStateAsUpdate(source))
  doc.clientID = clientID
  const scope = new Scope({ name: 'vault', root, doc })
  scope.onError.listen(() => {})
  return scope
}

/** What the guarded fields of a root and of some products read as. */
export function guardedReads(root: Vault, products: readonly Product[]) {
  return {
    balance: root.balance,
    untouched: root.untouched,
    audit: [...root.audit],
    rates: [...root.rates],
    sealed: root.sealed.map(({ uuid }) => uuid),
    seal: root.seal?.uuid,
    products: products.map(({ price, stock }) => [price, stock.value]),
  }
}
