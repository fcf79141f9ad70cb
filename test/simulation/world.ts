import { createNetwork, type TestServer } from 'y-jetstream/testing'
import { Ledger } from './ledger.js'
import { newDoc, openScope, Peer, type Traits } from './peer.js'
import { Random } from './random.js'
import { check, type Snapshot } from './reading.js'
import { schemas } from './schema.js'
import type { Turn } from './turn.js'

/** Returns false if there was nothing to do it to. */
type Action = (turn: Turn) => unknown

/** What one file of `features/` adds to a run. */
export interface Feature {
  /** Steps that can also be made inside a change set or a gesture. */
  readonly edits?: Record<string, Action>
  readonly steps?: Record<string, Action>
  /** How often a step is chosen, where that is not 1. */
  readonly weights?: Record<string, number>
  /** Steps that a run has whenever it has another, such as the one that they end. */
  readonly companions?: Record<string, string>
  readonly serverOptions?: object
  /** What must have been counted, besides each step, for the feature to have been exercised. */
  readonly outcomes?: readonly string[]
  join?(peer: Peer): void
  /** For each peer that a step may have changed, unless it is lazy. */
  afterStep?(peer: Peer, seen: { objects: Set<object>; snapshot: Snapshot }): void
  /** Ends what is still open, before the last sync. */
  windDown?(peer: Peer): void
  /** After the last sync. `root` is that of a fresh load. */
  atEnd?(root): unknown
}

/** The server, the peers and the records of one run. */
export class World {
  readonly random: Random
  readonly network
  readonly ledger = new Ledger()
  readonly peers: Peer[] = []
  readonly features: Feature[]
  readonly edits: Record<string, Action>
  readonly steps: Record<string, Action>
  readonly weights: Record<string, number>
  /** Each run leaves out some kinds of step, so that the others meet more often. */
  readonly enabledEdits: string[]
  readonly enabledSteps: string[]
  readonly options: { guards: boolean }
  readonly counts = new Map<string, number>()
  /** What went wrong where nothing could be thrown. */
  readonly faults: unknown[] = []
  server: TestServer

  constructor(
    readonly seed: number,
    features: ((world: World) => Feature)[],
  ) {
    const random = (this.random = new Random(seed))
    this.network = createNetwork({ seed })
    this.options = { guards: random.chance(0.5) }
    this.features = features.map((make) => make(this))
    this.edits = this.#gather('edits')
    this.steps = this.#gather('steps')
    this.weights = this.#gather('weights')
    const some = (kinds: string[], share: number) => {
      const always = random.pick(kinds)
      return kinds.filter((kind) => random.chance(share) || kind === always)
    }
    this.enabledEdits = some(Object.keys(this.edits), random.pick([0.2, 0.5, 0.9]))
    const steps = some(Object.keys(this.steps), random.pick([0.4, 0.6, 0.9]))
    const companions = this.#gather('companions')
    this.enabledSteps = [
      ...new Set(['sync', ...steps, ...steps.flatMap((kind) => companions[kind] ?? [])]),
    ]
  }

  count(what: string): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + 1)
  }

  async start(): Promise<void> {
    const { random } = this
    const complain = (fields, message) =>
      this.faults.push(new Error(`The server logged "${message}": ${JSON.stringify(fields)}`))
    this.server = this.network.startServer({
      root: schemas[2].Board,
      models: schemas[2].models,
      authorize: ({ token }) => ({ access: token }),
      logger: { info() {}, warn: complain, error: complain },
      ...this.#gather('serverOptions'),
    })
    const startsApart = random.chance(0.4)
    for (const name of [...'ABCDE'].slice(0, 2 + random.below(4))) {
      const access = name !== 'A' && random.chance(0.12) ? 'confirm' : 'write'
      const schema = schemas[name !== 'A' && random.chance(0.2) ? 1 : 2]
      // A client that has not learned its access would merge its edits, and never save them.
      const apart = startsApart && access === 'write'
      this.peers.push(this.join({ name, access, schema, apart, lazy: random.chance(0.4) }))
    }
    await this.network.flush()
    for (const { link } of this.peers) link.held.up = link.held.down = true
  }

  join(traits: Traits, doc = newDoc()): Peer {
    const clientId = (doc.clientID = this.random.below(2 ** 31))
    const { session, link } = this.network.connect(this.server, { token: traits.access })
    const peer = new Peer(traits, openScope(traits.schema, doc), session, link)
    doc.on('update', () => {
      peer.touched = true
      if (doc.clientID !== clientId)
        this.faults.push(new Error(`${peer.name} changed its client id`))
    })
    session.onStatus.listen(() => (peer.touched = true))
    for (const feature of this.features) feature.join?.(peer)
    if (traits.apart) link.partition()
    void session.fetch(peer.scope)
    return peer
  }

  /** Delivers all that is on its way between the server and these peers. */
  async exchange(peers: readonly Peer[]): Promise<void> {
    for (const peer of peers) {
      peer.link.heal()
      peer.session.connect()
      peer.link.held.up = peer.link.held.down = false
      peer.touched = true
    }
    await this.network.flush()
    for (const { link } of peers) link.held.up = link.held.down = true
  }

  /** What a new client finds on the server. */
  async load(schema) {
    const scope = openScope(schema)
    const { session } = this.network.connect(this.server, { token: 'read' })
    await this.network.until(session.fetch(scope))
    await this.network.until(session.close())
    check(!scope.doc.store.pendingStructs, 'a stored document is whole', () => 'it has gaps')
    return scope.root
  }

  #gather(part: keyof Feature) {
    return Object.assign({}, ...this.features.map((feature) => feature[part]))
  }
}
