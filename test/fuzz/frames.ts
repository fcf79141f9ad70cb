import * as Y from 'yjs'
import { MAP_NAMES } from '../../src/document/format.js'
import { idOf } from '../../src/schema/ids.js'
import { linkOf } from '../../src/scope/scope.js'
import { encodeMessage, type Message } from '../../src/sync/messages.js'
import { encodeFields, row } from '../../src/sync/wire.js'
import type { Random } from '../simulation/random.js'
import { any, type Deletion, forge, type ForgedStruct, type Section, tombstone } from './forge.js'
import { copyOf, Product, Tag, type Vault } from './vault.js'

const FRAME_TYPES = [0, 1, 2, 3, 100, 101, 102, 103, 110, 111, 112]
const EDGE_BYTES = [0, 1, 10, 117, 118, 127, 128, 255]
const EDGE_NUMBERS = [0, 1, -1, 0.5, 2 ** 31, 2 ** 32, 2 ** 53 - 1, 1e308]
const META_KEYS = ['epoch', 'format.1', 'format.2', 'format.1e3', '__proto__']

const MERGED_EDITS: ((root: Vault) => unknown)[] = [
  (root) => root.title.insert(0, 'é😀'),
  (root) => root.title.set([...root.title.toString()].slice(2).join('')),
  (root) => root.page.y.insert(0, [new Y.XmlText('rich')]),
  (root) => root.set({ settings: { deep: [[{ a: 1 }]] }, picture: Uint8Array.of(1, 2) }),
  (root) => root.words.splice(0, 1, 'a', 'b'),
  (root) => root.scores.set('key', 3),
  (root) => root.shelf.push(new Product({ story: 'new' })),
  (root) => root.shelf.at(-1)?.story.insert(0, 'old '),
  (root) => root.shelf.at(-1)?.detach(),
]

const GUARDED_EDITS: ((root: Vault) => unknown)[] = [
  (root) => (root.balance = -1),
  (root) => root.audit.splice(0, 1, 'forged'),
  (root) => root.rates.set('gold', 0),
  (root) => root.sealed.splice(0, 1, new Tag()),
  (root) => (root.seal = null),
  (root) => root.shelf.at(0)?.stock.increment(1),
  (root) => root.shelf.push(new Product({ price: 0 })),
]

/** Makes random, damaged and forged frames, aimed at what a document holds now. */
export class Frames {
  readonly #random: Random
  readonly #doc: Y.Doc
  readonly #defaultId: string
  #serial = 0
  /** Making an honest sample costs a copy of the document, so each is damaged several times. */
  #update: Uint8Array | undefined
  #payload: Uint8Array | undefined

  constructor(random: Random, doc: Y.Doc, root: Vault) {
    this.#random = random
    this.#doc = doc
    this.#defaultId = idOf(root.seal!.uuid)!
  }

  next(): Uint8Array {
    const roll = this.#random.below(100)
    if (roll < 8) return Uint8Array.of(this.#random.pick(FRAME_TYPES), ...this.#bytes(24))
    if (roll < 20) return this.#damage(encodeMessage(this.#message()))
    if (roll < 24) return this.#carry(this.#bytes(40))
    if (roll < 40) return this.#carry(this.#damage(this.#honestUpdate()))
    if (roll < 44) return this.#carry(this.#tampered())
    if (roll < 48) return this.#carry(this.#overlapping())
    if (roll < 76) return this.#carry(this.#forged())
    if (roll < 80) return this.#carry(this.#damage(this.#forged()))
    if (roll < 84) return this.#propose(this.#damage(this.#honestPayload()))
    return this.#propose(this.#twisted(this.#honestPayload()))
  }

  #bytes(most: number): Uint8Array {
    const random = this.#random
    const byte = () => (random.chance(0.5) ? random.pick(EDGE_BYTES) : random.below(256))
    return Uint8Array.from({ length: random.below(most) }, byte)
  }

  #several<T>(most: number, make: () => T): T[] {
    return Array.from({ length: this.#random.below(most + 1) }, make)
  }

  #damage(source: Uint8Array): Uint8Array {
    const random = this.#random
    const bytes = [...source]
    do {
      const at = random.below(bytes.length)
      random.pick<() => unknown>([
        () => (bytes[at] ^= 1 << random.below(8)),
        () => (bytes[at] = random.pick(EDGE_BYTES)),
        () => (bytes[at] += random.pick([1, -1])),
        () => (bytes.length = at),
        () => bytes.splice(at, random.below(4), ...this.#bytes(6)),
        () => bytes.splice(at, 0, ...bytes.slice(at, at + random.below(30))),
        () => bytes.splice(at, 1, ...new Array(random.pick([4, 7, 200])).fill(255), 1),
        () => bytes.splice(at, 1, ...new Array(200).fill(128), 0),
      ])()
    } while (random.chance(0.3))
    return Uint8Array.from(bytes)
  }

  #carry(update: Uint8Array): Uint8Array {
    const kind = this.#random.pick(['update', 'step2', 'edit'] as const)
    return encodeMessage({ kind, update, sequence: ++this.#serial } as Message)
  }

  #propose(payload: Uint8Array): Uint8Array {
    const after = this.#several(2, () => `p${this.#random.below(this.#serial + 2)}`)
    return encodeMessage({
      kind: 'propose',
      proposal: { id: `p${++this.#serial}`, after, payload },
    })
  }

  #message(): Message {
    const stateVector = Y.encodeStateVector(this.#doc)
    const update = this.#honestUpdate()
    const answers = [
      { id: 'p1', outcome: { accepted: false, code: 'no', errors: ['no'] } as const },
    ]
    return this.#random.pick<Message>([
      { kind: 'step1', stateVector },
      { kind: 'edit', sequence: 1, update },
      { kind: 'presence', update: encodeFields([row(7, ++this.#serial, '{"name":["a"]}')]) },
      { kind: 'hello', token: 'token', epoch: '0123456789abc', proposalIds: ['p1', 'p2'] },
      { kind: 'propose', proposal: { id: 'p1', after: ['p2'], payload: Uint8Array.of(123, 125) } },
      { kind: 'token', token: 'token' },
      { kind: 'welcome', access: 'write', proposalLimit: 1, stateVector, update, answers },
      { kind: 'changes', update, answers, saved: 1 },
    ])
  }

  #honestUpdate(): Uint8Array {
    if (this.#update && this.#random.chance(0.9)) return this.#update
    const { doc, root } = copyOf(this.#doc, 1000 + ++this.#serial)
    do this.#random.pick(MERGED_EDITS)(root)
    while (this.#random.chance(0.5))
    const known = this.#random.chance(0.2) ? undefined : Y.encodeStateVector(this.#doc)
    return (this.#update = Y.encodeStateAsUpdate(doc, known))
  }

  #honestPayload(): Uint8Array {
    if (this.#payload && this.#random.chance(0.85)) return this.#payload
    const scope = copyOf(this.#doc, 1000 + ++this.#serial)
    const edits = MERGED_EDITS.filter((_, at) => at !== 2)
    const change = () => {
      scope.root.scores.set('serial', this.#serial)
      do this.#random.pick(this.#random.chance(0.3) ? GUARDED_EDITS : edits)(scope.root)
      while (this.#random.chance(0.6))
    }
    scope.createAtomicChangeSet(change, { confirm: true })
    return (this.#payload = linkOf(scope).proposals()[0].payload)
  }

  /** Still JSON, with a member replaced, dropped or repeated. */
  #twisted(payload: Uint8Array): Uint8Array {
    const random = this.#random
    const body = JSON.parse(new TextDecoder().decode(payload))
    const members: [holder: Record<string, unknown>, key: string][] = []
    JSON.stringify(body.operations, function (key, value) {
      if (key !== '') members.push([this, key])
      return value
    })
    do {
      const [[holder, key], [otherHolder, otherKey]] = [random.pick(members), random.pick(members)]
      const replacement = random.pick<() => unknown>([
        () => undefined,
        () => random.pick(EDGE_NUMBERS),
        () =>
          random.pick([null, true, '', '__proto__', '\ud800', [], {}, [[0, 0, 2 ** 40]], 'DEEP']),
        () => structuredClone(otherHolder[otherKey]),
        () => random.pick(this.#keys(MAP_NAMES.objects)),
        () => random.pick(this.#keys(MAP_NAMES.guarded)).slice(22),
      ])
      holder[key] = replacement()
    } while (random.chance(0.3))
    if (random.chance(0.1)) body.operations.push(random.pick(body.operations))
    const deep = '['.repeat(20_000) + ']'.repeat(20_000)
    return new TextEncoder().encode(JSON.stringify(body).replace('"DEEP"', deep))
  }

  #keys(map: string): string[] {
    return [...(this.#doc.share.get(map)?._map.keys() ?? []), this.#defaultId]
  }

  /** What a stock provider sends after its program has written to the maps directly. */
  #tampered(): Uint8Array {
    const random = this.#random
    const doc = new Y.Doc({ gc: random.chance(0.5) })
    Y.applyUpdate(doc, Y.encodeStateAsUpdate(this.#doc))
    do {
      const name = random.pick(Object.values(MAP_NAMES))
      const [map, key] = [doc.getMap(name), random.pick(this.#keys(name))]
      const held = map.get(key)
      if (held instanceof Y.Array) held.insert(0, [1])
      else if (held instanceof Y.Map) held.clear()
      else if (random.chance(0.3)) map.delete(key)
      else map.set(key, this.#value())
    } while (random.chance(0.4))
    return Y.encodeStateAsUpdate(doc, Y.encodeStateVector(this.#doc))
  }

  #value(): unknown {
    const random = this.#random
    if (random.chance(0.3))
      return random.pick<unknown>([...EDGE_NUMBERS, null, '', { set: 1 }, [[]]])
    const map = this.#doc.getMap(random.pick([MAP_NAMES.objects, MAP_NAMES.layouts]))
    return random.pick([...map.values()].filter((value) => typeof value === 'string'))
  }

  #content(): Y.Item['content'] {
    const random = this.#random
    if (random.chance(0.45)) return any(this.#value())
    const types = [Y.Map, Y.Array, Y.Text, Y.XmlFragment, Y.XmlText, Y.XmlElement]
    return random.pick<() => Y.Item['content']>([
      () => tombstone(),
      () => tombstone(random.pick([0, 2, 3, 2 ** 40])),
      () => any(...this.#several(3, () => this.#value())),
      () => new Y.ContentString(random.pick(['a', 'a😀b', ''])),
      () => new Y.ContentType(new (random.pick<new () => Y.AbstractType<never>>(types as never))()),
      () => new Y.ContentBinary(this.#bytes(12)),
      () => new Y.ContentJSON([this.#value()]),
      () => new Y.ContentEmbed(this.#value() as object),
      () => new Y.ContentFormat('bold', this.#value() as object),
      () => new Y.ContentDoc(new Y.Doc({ guid: 'sub' })),
    ])()
  }

  /** Writes a record again as it is, or overlaps a client's last item with one that lies elsewhere. */
  #overlapping(): Uint8Array {
    const random = this.#random
    const { store } = this.#doc
    const client = 500 + random.below(2)
    const clock = Y.getState(store, client)
    if (clock > 0 && random.chance(0.5)) {
      return forge([[client, clock - 1, { content: random.pick([tombstone(2), any(1, 2)]) }]])
    }
    const { lastId, content } = random.pick([...this.#doc.getMap(MAP_NAMES.objects)._map.values()])
    return forge([[client, clock, { origin: lastId, content }]])
  }

  /** Well-formed structs and deletions, with ids that are mostly the document's or the update's. */
  #forged(): Uint8Array {
    const random = this.#random
    const { store } = this.#doc
    const clients = [...store.clients.keys()]
    const ownIds: Y.ID[] = []
    const someId = (): Y.ID => {
      if (ownIds.length > 0 && random.chance(0.4)) return random.pick(ownIds)
      if (random.chance(0.4)) {
        const map = this.#doc.share.get(random.pick(Object.values(MAP_NAMES)))
        const entry = map && random.pick([...map._map.values()])
        if (entry) return entry.id
      }
      const client = random.pick(clients)
      const { id, length } = random.pick(store.clients.get(client)!)
      return Y.createID(
        client,
        id.clock + random.below(Math.min(length, 4) + (random.chance(0.1) ? 2 : 0)),
      )
    }
    const someStruct = (): ForgedStruct => {
      const roll = random.below(100)
      if (roll < 5) return { gc: random.below(4) }
      if (roll < 8) return { skip: random.below(3) }
      const content = this.#content()
      if (roll < 40) return { origin: someId(), content }
      if (roll < 50)
        return { origin: random.chance(0.6) ? someId() : null, rightOrigin: someId(), content }
      if (roll < 60) return { parent: someId(), key: random.pick([null, 'gold']), content }
      const parent = random.pick([...this.#doc.share.keys(), MAP_NAMES.objects, 'other'])
      const key = random.pick(random.chance(0.85) ? this.#keys(parent) : [null, ...META_KEYS])
      return { parent, key, content }
    }
    const someSection = (): Section => {
      const client = random.chance(0.3)
        ? random.pick(clients)
        : random.pick([0, 0, 2 ** 20, 2 ** 32 - 50, 2 ** 32 - 50, 2 ** 48, 2 ** 52]) +
          random.below(50)
      const shift = random.chance(0.8) ? 0 : random.pick([-2, -1, -1, 1])
      const clock = Math.max(0, Y.getState(store, client) + shift)
      const structs = [undefined, ...this.#several(2, () => undefined)].map((_, at) => {
        if (random.chance(0.03)) ownIds.push(Y.createID(client, clock + at + 1))
        const struct = someStruct()
        ownIds.push(Y.createID(client, clock + at))
        return struct
      })
      return [client, clock, ...structs]
    }
    const sections = this.#several(2, someSection)
    const someDeletion = (): Deletion => {
      const { client, clock } = someId()
      return [client, clock, random.chance(0.8) ? 1 : random.pick([0, 2, 5, 2 ** 40])]
    }
    const count = sections.length === 0 || random.chance(0.3) ? 1 + random.below(2) : 0
    return forge(sections, Array.from({ length: count }, someDeletion))
  }
}
