import { expect, test } from 'vitest'
import * as Y from 'yjs'
import { model, Scope, t } from 'y-jetstream'
import { createNetwork } from 'y-jetstream/testing'
import { Folder, names } from '../support/models.js'
import { merge, open, sizeOf } from '../support/peers.js'

class Board extends model('Board', {
  x: t.number(),
  y: t.number(),
  title: t.text('Untitled'),
  page: t.richText(),
  image: t.bytes(),
  votes: t.counter(1),
  tags: t.list(t.string(), ['default']),
  limits: t.map(t.int(), { a: 1, b: 2 }),
  folders: t
    .list(
      () => Folder,
      () => [new Folder({ name: 'inbox' })],
    )
    .owned(),
}) {}

/** Stores a scope on a server with no schema, compacts it there, and fetches it into `fresh`. */
async function compacted(scope, fresh = open(scope.root.constructor)) {
  const network = createNetwork({ seed: 1 })
  const server = network.startServer({})
  const writer = network.connect(server).session
  await network.until(writer.fetch(scope))
  await network.until(writer.saved())
  await network.until(server.compact(scope.name))
  const reader = network.connect(server).session
  await network.until(reader.fetch(fresh))
  await network.settle()
  return { fresh, status: writer.statusOf(scope) }
}

test('keeps every uuid and value, and tells a peer on the old epoch, who keeps its copy', async () => {
  const scope = open(Board)
  const { root } = scope
  const [kept, removed] = [new Folder({ body: 'kept' }), new Folder({ body: 'SECRET' })]
  root.set({ title: 'Plans', image: new Uint8Array([1]), tags: [], limits: { b: 3 } })
  root.set({ page: [{ type: 'p', children: [{ text: [{ insert: 'a', attributes: { b: 1 } }] }] }] })
  root.votes.increment(0.5)
  root.folders.push(kept, removed)
  root.folders[0].cover = kept
  kept.body.y.format(0, 2, { bold: true })
  removed.detach()
  scope.doc.getMap('app').set('own', Y.Array.from([1]))
  scope.doc.getText('log').insert(0, 'beside the models')
  const before = scope.toFragments()

  const { fresh, status } = await compacted(scope)
  expect(fresh.toFragments()).toEqual(before)
  expect(fresh.root.folders[0].cover.body.y.toDelta()).toEqual(kept.body.y.toDelta())
  expect([fresh.doc.getMap('app').toJSON(), fresh.doc.getText('log').toString()]).toEqual([
    { own: [1] },
    'beside the models',
  ])
  expect(Buffer.from(Y.encodeStateAsUpdate(fresh.doc)).includes('SECRET')).toBe(false)
  expect([status.error.code, scope.toFragments()]).toEqual(['document-replaced', before])
})

test('brings 100,000 alternating writes under 10 kB', async () => {
  const scope = open(Board)
  for (let frame = 1; frame <= 100_000; frame++) scope.root[frame % 2 ? 'x' : 'y'] = frame
  const { fresh } = await compacted(scope)
  expect([fresh.root.x, fresh.root.y]).toEqual([99_999, 100_000])
  expect(sizeOf(fresh)).toBeLessThan(10_000)
})

test('keeps folders that were moved into each other', async () => {
  const [a, b] = [open(Board), open(Board)]
  a.root.folders.push(new Folder({ name: 'x' }), new Folder({ name: 'y' }))
  merge(a, b)
  a.root.folders[1].children.push(a.root.folders[2])
  b.root.folders[2].children.push(b.root.folders[1])
  merge(a, b)
  const { fresh } = await compacted(a)
  expect(fresh.toFragments()).toEqual(a.toFragments())
  expect(fresh.toFragments()).toHaveLength(4)
})

test('still merges with a peer that started blank and edited the defaults', async () => {
  const scope = open(Board)
  scope.root.set({ x: 5, title: 'Plans' })
  scope.root.folders[0].name = 'renamed'
  const blank = new Scope({ name: scope.name, root: Board })
  blank.root.title.insert(0, '!')
  blank.root.folders[0].children.push(new Folder({ name: 'new' }))
  const { root } = (await compacted(scope, blank)).fresh
  expect([root.x, `${root.title}`.replace('!', ''), root.title.length]).toEqual([5, 'Plans', 6])
  expect([names(root.folders), names(root.folders[0].children)]).toEqual([['renamed'], ['new']])
})

test("a guarded field's computed default is the server's, and its models survive", async () => {
  let serial = 0
  const Account = model('Account', { limit: t.int().guarded(), name: t.string() })
  const guardedAccount = () =>
    t
      .ref(
        () => Account,
        () => new Account(),
      )
      .guarded()
  const OldBranch = model('Branch', {})
  const Branch = model('Branch', { account: guardedAccount() })
  const bank = (branch) =>
    model('Bank', {
      code: t.int(() => ++serial).guarded(),
      account: guardedAccount(),
      branch: t.ref(() => branch),
    })
  const [Bank, OldBank] = [bank(Branch), bank(OldBranch)]
  const network = createNetwork({ seed: 1 })
  const server = network.startServer({ root: Bank })
  const fetch = async (root) => {
    const scope = open(root)
    await network.until(network.connect(server).session.fetch(scope))
    return scope.root
  }
  const old = await fetch(OldBank)
  old.branch = new OldBranch()
  await network.settle()
  const before = await fetch(Bank)
  before.account.limit = 5
  before.branch.account.name = 'merged'
  await network.settle()
  await network.until(server.compact('test'))
  const after = await fetch(Bank)
  expect([after.code, after.account.limit, after.branch.account.name]).toEqual([
    old.code,
    5,
    'merged',
  ])
})
