import { describe, expect, test } from 'vitest'
import { model, Scope, t, UndoManager } from 'y-jetstream'
import { createNetwork } from 'y-jetstream/testing'
import * as Y from 'yjs'
import { deriveId, idOf, ROOT_ID } from '../../src/schema/ids.js'
import { any, entryOf, forge, tombstone } from '../fuzz/forge.js'
import { FRAMES_PER_ROUND, fuzzRound } from '../fuzz/round.js'
import { copyOf, guardedReads, Product, stock, Tag, Vault } from '../fuzz/vault.js'
import { Random } from '../simulation/random.js'
import { send } from '../support/peers.js'
import { connect, Shop, simulate } from '../sync/fixtures.js'
import { frame, gated, startServer, syncedClient, updateOf } from './fixtures.js'

const ME = 77
const HIGHEST_CLIENT = 2 ** 32 - 1
const BALANCE = `${ROOT_ID}.balance:n`
const UUID = 'b7e1c0de-0000-4000-8000-000000000001'

/** A server with one session, and a way to send it raw updates as a stock provider does. */
async function open(options = {}, root = Vault, network = createNetwork()) {
  const { server, join, logger } = simulate({ root, ...options }, network)
  const { scope, session } = await join({ scope: new Scope({ name: 'vault', root }) })
  scope.onError.listen(() => {})
  const offer = async (update) => {
    let result = 'taken'
    const close = (code, reason) => (result = `${code} ${reason}`)
    const peer = server.accept({ scopeName: 'vault' }, { send() {}, close })
    peer.onFrame(frame(0, 1, update))
    await network.advance(50)
    peer.onClose(1000, '')
    expect(logger.lines.filter((line) => line.startsWith('error'))).toEqual([])
    return result
  }
  const edit = (change) => network.until(server.edit('vault', change))
  return { network, server, join, scope, session, doc: scope.doc, offer, edit }
}

async function stocked(options = {}) {
  const room = await open(options)
  const { root } = room.scope
  await stock(room.edit)
  root.shelf.push(new Product({ name: 'with a default price' }))
  await room.network.until(room.session.saved())
  const [lamp, plain] = root.shelf.map(({ uuid }) => idOf(uuid))
  return { ...room, lamp, plain, tag: idOf(root.sealed[0].uuid), seal: idOf(root.seal.uuid) }
}

const map = (doc, name) => doc.getMap(`jetstream.${name}`)
const tamper = ({ doc }, change) => updateOf(change, copyOf(doc, ME).doc)
const stateOf = ({ doc }) => Y.encodeStateAsUpdate(doc)
const layoutKey = (doc, id) => map(doc, 'objects').get(id).slice(0, 8)
const deletionOf = ({ id }) => [id.client, id.clock, 1]
const nested = (levels) => (levels === 0 ? 1 : [nested(levels - 1)])

function readsAfter({ doc }, ...updates) {
  const copy = copyOf(doc, ME + 1).doc
  for (const update of updates) Y.applyUpdate(copy, update)
  const { root } = copyOf(copy, ME + 1)
  return guardedReads(root, [...root.shelf])
}

test('a stock provider cannot write guarded data', async () => {
  const server = await startServer({ root: Shop })
  await server.edit('shop', ({ root }) => void (root.qty = 5))
  const { doc, closed } = await syncedClient(server, 'shop')
  map(doc, 'guarded').set(`${ROOT_ID}.qty:n`, 999)
  expect((await closed).code).toBe(4423)
  expect((await connect(server)).root.qty).toBe(5)
})

describe('an update that would change a guarded read is refused whole', () => {
  const guarded = (change) => (room) => tamper(room, (doc) => change(map(doc, 'guarded'), room))
  const records = (change) => (room) => tamper(room, (doc) => change(map(doc, 'objects'), room))
  const entry = (make) => (room) => make(entryOf(room.doc, 'objects', room.plain), room)

  test.each([
    ['a new value', guarded((values) => values.set(BALANCE, 5))],
    ['a deleted value', guarded((values) => values.delete(BALANCE))],
    ['a value over a default', guarded((values, { plain }) => values.set(`${plain}.price:n`, 0))],
    ['an entry in a list', guarded((values) => values.get(`${ROOT_ID}.audit:Ls`).push(['"x"']))],
    ['a removal from a list', guarded((values) => values.get(`${ROOT_ID}.audit:Ls`).delete(0))],
    ['a key of a map', guarded((values) => values.get(`${ROOT_ID}.rates:Mn`).set('tin', 1))],
    ['a count', guarded((values, { lamp }) => values.get(`${lamp}.stock:Cn`).insert(0, [9]))],
    [
      'a tombstone over a value',
      ({ doc }) =>
        forge([[ME, 0, { origin: entryOf(doc, 'guarded', BALANCE).id, content: tombstone() }]]),
    ],
    [
      'a container reached through an item of the same update',
      ({ doc }) => {
        const parent = entryOf(doc, 'guarded', `${ROOT_ID}.audit:Ls`).id
        return forge([
          [ME, 0, { origin: Y.createID(ME + 2, 0), content: any('"x"') }],
          [ME + 2, 0, { parent, content: tombstone() }],
        ])
      },
    ],
    ['a deleted record', records((objects, { lamp }) => objects.delete(lamp))],
    [
      'another class for an object that reads its defaults',
      records((objects, { plain, tag }) => objects.set(plain, objects.get(tag))),
    ],
    ["the record of a guarded list's item", records((objects, { tag }) => objects.delete(tag))],
    [
      'another class for a default that has no record yet',
      records((objects, { seal, lamp }) => objects.set(seal, objects.get(lamp))),
    ],
    [
      'a tombstone that beats a record, beside a true copy that loses',
      entry((record, { plain }) => {
        const place = { parent: 'jetstream.objects', key: plain }
        return forge([
          [0, 0, { ...place, content: record.content }],
          [HIGHEST_CLIENT, 0, { ...place, content: tombstone() }],
        ])
      }),
    ],
    [
      'a true copy of a record that is deleted as it arrives',
      entry(({ id, content }) => forge([[ME, 0, { origin: id, content }]], [[ME, 0, 1]])),
    ],
    [
      'a deleted layout',
      (room) => tamper(room, (doc) => map(doc, 'layouts').delete(layoutKey(doc, room.lamp))),
    ],
    [
      'a rewritten layout',
      (room) =>
        tamper(room, (doc) => map(doc, 'layouts').set(layoutKey(doc, room.lamp), '["Tag"]')),
    ],
  ])('%s', async (_, make) => {
    const room = await stocked()
    const [update, before] = [make(room), stateOf(room)]
    expect(readsAfter(room, update)).not.toEqual(readsAfter(room))
    expect(await room.offer(update)).toMatch(/^4423 /)
    expect(stateOf(room)).toEqual(before)
  })

  test('a struct that overlaps known clocks, and claims to lie elsewhere', async () => {
    const room = await stocked()
    const record = entryOf(room.doc, 'objects', room.plain)
    expect(await room.offer(forge([[ME, 0, { origin: record.id, content: record.content }]]))).toBe(
      'taken',
    )
    const place = { parent: 'jetstream.objects', key: 'harmless' }
    const update = forge([[ME, 0, { ...place, content: tombstone(2) }]])
    const before = stateOf(room)
    expect(await room.offer(update)).toMatch(/^4423 /)
    expect(stateOf(room)).toEqual(before)
  })

  test("a deletion of the server's next clocks", async () => {
    const room = await stocked()
    const { client } = entryOf(room.doc, 'guarded', BALANCE).id
    const update = forge([], [[client, Y.getState(room.doc.store, client), 100]])
    expect(await room.offer(update)).toMatch(/^4505 /)
    await room.edit(({ root }) => void (root.balance = 7))
    expect(room.scope.root.balance).toBe(7)
  })

  test.each([
    ['an item', { content: any(1) }],
    ['a collected stretch', { gc: 100 }],
  ])("%s at the server's next clocks", async (_, struct) => {
    const room = await stocked()
    const { client } = entryOf(room.doc, 'guarded', BALANCE).id
    const update = forge([[client, Y.getState(room.doc.store, client), struct]])
    expect(await room.offer(update)).toMatch(/^4423 .*client id/)
    await room.edit(({ root }) => void (root.balance = 7))
    expect(room.scope.root.balance).toBe(7)
  })

  test('another class for the default of an object that an older client made', async () => {
    const newer = model('Crate', {
      tag: t
        .ref(
          () => Tag,
          () => new Tag(),
        )
        .guarded(),
    })
    const older = model('Crate', {})
    const room = await open({}, model('Yard', { crates: t.list(() => newer) }))
    const old = copyOf(null, ME, model('Yard', { crates: t.list(() => older) }))
    for (const count of [1, 2]) {
      old.root.crates.push(new older())
      expect(await room.offer(stateOf(old))).toBe('taken')
      const id = idOf(room.scope.root.crates[count - 1].tag.uuid)
      const place = { parent: 'jetstream.objects', key: id }
      const content = entryOf(room.doc, 'objects', ROOT_ID).content
      expect(await room.offer(forge([[ME + 1, 0, { ...place, content }]]))).toMatch(/^4423 /)
    }
  })

  test('on a server that has no schema, for data that another has guarded', async () => {
    const room = await stocked()
    room.server.crash()
    const relay = await open({ root: undefined }, Vault, room.network)
    const drop = (doc) => map(doc, 'objects').delete(room.plain)
    expect(await relay.offer(tamper(room, drop))).toMatch(/^4423 /)
    expect(await relay.offer(tamper(room, (doc) => map(doc, 'guarded').clear()))).toMatch(/^4423 /)
  })
})

test("a record sent while the server's own is being stored does not displace it", async () => {
  const network = createNetwork()
  const gate = gated(network.store.reopen(), 'append')
  const room = await open({ store: () => gate.store }, Vault, network)
  await stock(room.edit)
  gate.isOpen = false
  const edit = room.server.edit('vault', ({ root }) => {
    root.shelf.push(new Product({ uuid: UUID, price: 99 }))
  })
  await network.flush()
  const place = { parent: 'jetstream.objects', key: idOf(UUID) }
  const update = forge([[HIGHEST_CLIENT, 0, { ...place, content: tombstone() }]])
  expect(await room.offer(update)).toBe('taken')
  gate.open()
  await network.until(edit)
  expect(room.scope.getObjectById(UUID).price).toBe(99)
})

describe("a client that takes a seed's id before the server writes that seed", () => {
  const retitle = ({ root }) => void root.title.insert(0, 'My ')
  const seedIn = (room) => {
    const peer = copyOf(room.doc, ME)
    retitle(peer)
    return [...peer.doc.store.clients.keys()].find(
      (id) => id > ME && !room.doc.store.clients.has(id),
    )
  }

  test('cannot have the rest of the seed written over a record', async () => {
    const room = await stocked()
    const { id: origin, content } = entryOf(room.doc, 'objects', room.tag)
    const result = await room.offer(forge([[seedIn(room), 0, { origin, content }]]))
    await room.edit(retitle)
    expect(readsAfter(room).sealed.length).toBe(2)
    expect(result).toMatch(/^4423 /)
  })

  test('cannot leave a log that does not load', async () => {
    const room = await stocked()
    const before = readsAfter(room)
    const squat = forge([[seedIn(room), 0, { gc: 1 }]])
    const peer = copyOf(room.doc, ME)
    const seeded = updateOf(() => retitle(peer), peer.doc)
    room.server.crash()
    const { epoch } = await room.network.store.read('vault')
    const entries = [{ update: squat }, { update: seeded }]
    await room.network.store.append('vault', { epoch, entries })
    expect(readsAfter(await open({}, Vault, room.network))).toEqual(before)
  })
})

describe('marks', () => {
  const meta = (change) => (room) => tamper(room, (doc) => change(map(doc, 'meta')))

  test.each([
    ['another epoch', meta((marks) => marks.set('epoch', '0123456789abc')), /^4423 .*epoch/],
    ['no epoch', meta((marks) => marks.delete('epoch')), /^4423 .*epoch/],
    ["an epoch's client id", () => forge([[2 ** 52 + 5, 0, { gc: 1 }]]), /^4423 .*client id/],
    ['no format', meta((marks) => marks.delete('format.1')), /^4423 .*format/],
    ['a newer format', meta((marks) => marks.set('format.2', true)), /^4406 .*format 2/],
    ['a newer format with no value', meta((marks) => marks.set('format.0x9', undefined)), /^4406/],
    [
      "a class's mark",
      ({ doc }) => forge([], [deletionOf(entryOf(doc, 'guarded', '$Product.price:n'))]),
      /^4423 /,
    ],
    [
      "the root's record, without which compaction would keep nothing",
      ({ doc }) => forge([], [deletionOf(entryOf(doc, 'objects', ROOT_ID))]),
      /^4423 /,
    ],
    [
      'the key of a layout that is yet to come',
      (room) =>
        tamper(room, (doc) => map(doc, 'layouts').set(deriveId('["B"]').slice(0, 8), '["A"]')),
      /^4423 .*layout/,
    ],
  ])('a client cannot tamper with them: %s', async (_, make, refusal) => {
    const room = await stocked()
    const before = stateOf(room)
    expect(await room.offer(make(room))).toMatch(refusal)
    expect(stateOf(room)).toEqual(before)
  })

  test('a server with no schema relays a newer format', async () => {
    const room = await open({ root: undefined })
    expect(await room.offer(meta((marks) => marks.set('format.2', true))(room))).toBe('taken')
    expect(map(room.doc, 'meta').has('format.2')).toBe(true)
  })
})

describe.each([
  ['with a schema', Vault],
  ['with no schema', undefined],
])('%s', (_, root) => {
  const text = (string) => ({ content: new Y.ContentString(string) })
  const id = Y.createID
  const one = (struct) => forge([[ME, 0, struct]])
  const types = (levels) =>
    updateOf((doc) => {
      let type = doc.getMap('map')
      for (let level = 0; level < levels; level++) type = type.set('inner', new Y.Map())
    })
  const posing = [1, 1, ME, 0, 8, 1, 1, 97, 1, 118, 1, ...frame('__proto__'), 116, 1, 0, 0]
  const bottomless = [1, 1, ME, 0, 8, 1, 1, 97, 1, ...new Array(100_000).fill([117, 1]).flat()]

  test.each([
    ['deletions cut short', forge([[ME, 0, text('a')]], [[ME, 0, 1]]).slice(0, -1), 4400],
    [
      'a client listed twice',
      forge([
        [ME, 0, text('a')],
        [ME, 1, text('b')],
      ]),
      4400,
    ],
    ['an empty item', one(text('')), 4400],
    ['an empty deletion', forge([[ME, 0, text('😀')]], [[ME, 1, 0]]), 4400],
    ['clocks past the safe integers', forge([[ME, 0, { gc: 2 ** 52 }, { gc: 2 ** 52 }]]), 4400],
    ['an item after itself', one({ ...text('a'), origin: id(ME, 0) }), 4400],
    [
      'items after each other',
      forge([
        [1, 0, { ...text('a'), origin: id(2, 0) }],
        [2, 0, { ...text('b'), origin: id(1, 0) }],
      ]),
      4400,
    ],
    [
      'an item between two sequences',
      forge([
        [
          ME,
          0,
          { ...text('a'), parent: 'a' },
          text('b'),
          { ...text('c'), origin: id(ME, 0), rightOrigin: id(ME, 1) },
        ],
      ]),
      4400,
    ],
    ['two live values for a key', one({ key: 'key', content: any(1, 2) }), 4400],
    ['an object that poses as bytes', Uint8Array.from(posing), 4400],
    ['a gap in its clocks', forge([[ME, 0, text('a'), { skip: 1 }, text('b')]]), 4505],
    ['a missing neighbour', forge([[ME, 0, text('a'), { ...text('b'), origin: id(5, 0) }]]), 4505],
    ['a missing parent', one({ ...text('a'), parent: id(5, 0) }), 4505],
    ['a deletion of what is missing', forge([[ME, 0, text('a')]], [[ME, 0, 2]]), 4505],
    ['too deep a value', one({ content: any(nested(9)) }), 4413],
    ['a value deeper than the stack', Uint8Array.from(bottomless), 4413],
    ['too deep an embed', one({ content: new Y.ContentEmbed(nested(9)) }), 4413],
    ['too deep a format', one({ content: new Y.ContentFormat('bold', nested(9)) }), 4413],
    ['too deep a JSON value', one({ content: new Y.ContentJSON([nested(9)]) }), 4413],
    ['too deep a type', types(9), 4413],
  ])('no part is applied of an update with %s', async (_, update, code) => {
    const room = await open({ root, limits: { nesting: 8 } })
    expect(await room.offer(update)).toMatch(new RegExp(`^${code} `))
    expect(room.doc.store.clients.has(ME) || room.doc.share.has('map')).toBe(false)
  })

  test('nesting is allowed up to the limit, and counted across updates', async () => {
    const room = await open({ root, limits: { nesting: 8 } })
    expect(await room.offer(one({ content: any(nested(8)) }))).toBe('taken')
    expect(await room.offer(types(8))).toBe('taken')
    const deepen = (doc) => {
      let type = doc.getMap('map')
      while (type.has('inner')) type = type.get('inner')
      type.set('inner', new Y.Map())
    }
    expect(await room.offer(tamper(room, deepen))).toMatch(/^4413 .*limits.nesting is 8/)
  })

  test('what an update repeats is left out, and its deletions may come in any order', async () => {
    const room = await open({ root })
    await room.offer(one(text('a😀')))
    const splitsThePair = { ...text('abc'), origin: id(ME, 1) }
    const repeat = forge(
      [[ME, 0, splitsThePair, { ...text('def'), origin: id(ME, 2) }]],
      [
        [ME, 5, 1],
        [ME, 3, 1],
        [ME, 3, 1],
      ],
    )
    expect(await room.offer(repeat)).toBe('taken')
    const late = await room.join({ scope: new Scope({ name: 'vault', root: Vault }) })
    expect(late.scope.doc.getText('other').toString()).toBe('a😀e')
  })
})

describe('honest updates pass', () => {
  test('a whole state, which repeats the deletions that the server made', async () => {
    const room = await stocked()
    const peer = copyOf(room.doc, ME)
    peer.root.title.insert(0, 'Still ')
    expect(await room.offer(stateOf(peer))).toBe('taken')
    expect(`${room.scope.root.title}`).toBe('Still Untitled')
  })

  test('unlinking an object with guarded fields, and linking it again', async () => {
    const room = await stocked()
    const peer = copyOf(room.doc, ME)
    const [lamp] = peer.root.shelf
    expect(await room.offer(updateOf(() => lamp.detach(), peer.doc))).toBe('taken')
    expect(room.scope.root.shelf.length).toBe(1)
    expect(await room.offer(updateOf(() => peer.root.shelf.push(lamp), peer.doc))).toBe('taken')
    expect(room.scope.root.shelf[1].price).toBe(25)
  })

  test('two classes under one uuid, where neither has to do with guarded data', async () => {
    const [Cat, Dog] = [model('Cat', {}), model('Dog', {})]
    const Home = model('Home', {
      rent: t.int().guarded(),
      cat: t.ref(() => Cat),
      dog: t.ref(() => Dog),
    })
    const room = await open({}, Home)
    const [a, b] = [copyOf(null, 1, Home), copyOf(null, 2, Home)]
    a.root.cat = new Cat({ uuid: UUID })
    b.root.dog = new Dog({ uuid: UUID })
    expect([await room.offer(stateOf(a)), await room.offer(stateOf(b))]).toEqual(['taken', 'taken'])
  })

  test("a copy with a lost server's writes, where nothing is guarded", async () => {
    const Note = model('Note', { body: t.string() })
    const lost = await open({}, Note)
    await lost.edit(({ root }) => void (root.body = 'by the server'))
    const { network, join } = simulate({ root: Note }, createNetwork({ seed: 2 }))
    const restorer = await join({ scope: copyOf(lost.doc, ME, Note) })
    await network.until(restorer.session.saved())
    expect((await join({ scope: copyOf(null, ME + 1, Note) })).root.body).toBe('by the server')
  })

  test.each([1, 2, 3, 4, 5, 6])(
    'peers that start apart and share edits (seed %i)',
    async (seed) => {
      const random = new Random(seed)
      const room = await open()
      const peers = [0, 1, 2, 3].map((at) => {
        const doc = new Y.Doc({ gc: at !== 0 })
        doc.clientID = random.below(2 ** 32)
        const scope = new Scope({ name: 'vault', root: Vault, doc })
        return { scope, doc, root: scope.root, undo: new UndoManager(scope, { captureTimeout: 0 }) }
      })
      const acts = [
        ({ root }) => root.title.insert(0, 'a'),
        ({ root }) => root.title.length > 0 && root.title.delete(0, 1),
        ({ root }) => root.words.splice(0, 1, 'word'),
        ({ root }) => [1, 2, 3].forEach((score) => root.scores.set('key', score)),
        ({ root }) => (root.seal.label += '!'),
        ({ root }) => root.shelf.push(new Product({ story: 'new' })),
        ({ root }) => root.shelf.at(0)?.detach(),
        (peer) => {
          const uuid = UUID.slice(0, -1) + random.below(4)
          if (!peer.scope.getObjectById(uuid))
            peer.root.shelf.push(new Product({ uuid, name: `${seed}` }))
        },
        ({ undo }) => undo.undo(),
        (peer) => send(random.pick(peers), peer),
        (peer) => send(room, peer),
      ]
      for (let step = 0; step < 80; step++) {
        const peer = random.pick(peers)
        random.pick(acts)(peer)
        if (step % 20 === 19) await room.edit(({ root }) => void root.audit.splice(0, 1, `${step}`))
        if (random.chance(0.7)) continue
        const known = random.chance(0.5) ? Y.encodeStateVector(room.doc) : undefined
        expect(await room.offer(Y.encodeStateAsUpdate(peer.doc, known))).toBe('taken')
      }
      for (const peer of peers) expect(await room.offer(stateOf(peer))).toBe('taken')
      for (const peer of peers) send(room, peer)
      for (const { doc } of peers) expect(Y.snapshot(doc)).toEqual(Y.snapshot(room.doc))
    },
  )
})

test('random and damaged frames cause no fault, and change no guarded data', async () => {
  const tally = { outcomes: {}, slowestMs: 0 }
  for (const seed of [1, 2, 3, 4]) await fuzzRound(seed, tally)
  for (const outcome of ['applied', 'proposal refused', 'closed with 4400', 'closed with 4423']) {
    expect(tally.outcomes[outcome], outcome).toBeGreaterThan(FRAMES_PER_ROUND / 10)
  }
})
