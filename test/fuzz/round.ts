import assert from 'node:assert/strict'
import { Scope } from 'y-jetstream'
import { createNetwork, type TestServer } from 'y-jetstream/testing'
import * as Y from 'yjs'
import { readEpoch, readFormat } from '../../src/document/format.js'
import { DocumentReader } from '../../src/document/reader.js'
import { idOf } from '../../src/schema/ids.js'
import { encodeMessage } from '../../src/sync/messages.js'
import type { Receiver } from '../../src/sync/transport.js'
import { takeOver } from '../simulation/environment.js'
import { Random } from '../simulation/random.js'
import { Frames } from './frames.js'
import { GUARDED_KEYS, guardedReads, Product, stock, Vault } from './vault.js'

export const FRAMES_PER_ROUND = 250
const FRAMES_PER_APPEND = 10
const NAME = 'vault'

/** How many frames came to each end, and the most processor time that one took. */
export interface Tally {
  readonly outcomes: Record<string, number>
  slowestMs: number
}

/** A client with write access, which shakes hands again whenever it has been thrown out. */
class Sender {
  closeCode: number | undefined
  readonly #server: TestServer<Vault>
  #receiver: Receiver | undefined

  constructor(server: TestServer<Vault>) {
    this.#server = server
  }

  get isConnected(): boolean {
    return this.#receiver !== undefined && this.closeCode === undefined
  }

  connect(doc: Y.Doc, shakesHands: boolean): void {
    this.#receiver?.onClose(1000, '')
    this.closeCode = undefined
    const connection = { send() {}, close: (code: number) => void (this.closeCode = code) }
    this.#receiver = this.#server.accept({ scopeName: NAME }, connection)!
    if (!shakesHands) return
    this.send(encodeMessage({ kind: 'hello', token: '', epoch: '', proposalIds: [] }))
    this.send(encodeMessage({ kind: 'step1', stateVector: Y.encodeStateVector(doc) }))
  }

  send(frame: Uint8Array): void {
    this.#receiver!.onFrame(frame)
  }
}

/** Products may be unlinked, so they are read from the document as well as through models. */
function protectedState({ root, doc }: Scope<Vault>, uuids: string[], products: Product[] = []) {
  const reader = new DocumentReader(doc)
  return {
    reads: guardedReads(root, products),
    classes: uuids.map((uuid) => reader.layoutOf(idOf(uuid)!)?.className),
    stored: JSON.stringify(Object.entries(reader.guarded.toJSON()).sort()),
    marks: [readEpoch(doc), readFormat(doc)],
  }
}

function processorMs(): number {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

async function play(
  network: ReturnType<typeof createNetwork>,
  random: Random,
  faults: unknown[],
  tally: Tally,
) {
  const fault = (details: object, message: string) =>
    faults.push(`${message} ${JSON.stringify(details)}`)
  const server = network.startServer({
    root: Vault,
    // With this, no proposal may change guarded data either.
    check: ({ fragments }) =>
      fragments.flatMap(({ properties }) => GUARDED_KEYS.filter((key) => key in properties)),
    logger: { info() {}, warn: fault, error: fault },
  })
  const join = async () => {
    const scope = new Scope({ name: NAME, root: Vault })
    scope.onError.listen(() => {})
    const { session } = network.connect(server)
    session.onError.listen((error) => faults.push(error))
    await network.until(session.fetch(scope))
    return { scope, session }
  }
  await stock((change) => network.until(server.edit(NAME, change)))
  const { scope: witness, session } = await join()
  witness.root.shelf.push(new Product({ name: 'with a default price' }))
  await network.until(session.saved())
  // Frames use every id in the document, and Yjs prints a warning on meeting its own.
  witness.doc.clientID++

  const products = [...witness.root.shelf]
  const uuids = products.map(({ uuid }) => uuid)
  const before = protectedState(witness, uuids, products)
  const stored = protectedState(witness, uuids)
  const frames = new Frames(random, witness.doc, witness.root)
  const sender = new Sender(server)
  let updates = 0
  witness.doc.on('update', () => updates++)

  for (let index = 0; index < FRAMES_PER_ROUND; index++) {
    const frame = frames.next()
    const where = () => `frame ${index}, ${Buffer.from(frame).toString('hex').slice(0, 2000)}`
    if (!sender.isConnected) sender.connect(witness.doc, random.chance(0.9))
    const { refusedProposals } = server.metrics()
    const started = processorMs()
    const updatesBefore = updates
    sender.send(frame)
    await (index % FRAMES_PER_APPEND === 0 ? network.advance(25) : network.flush())
    tally.slowestMs = Math.max(tally.slowestMs, processorMs() - started)

    const hasChanged = updates > updatesBefore
    if (faults.length > 0) throw new Error(`A fault after ${where()}`, { cause: faults[0] })
    if (session.status.connection !== 'online') assert.fail(`Another client fell after ${where()}`)
    if (hasChanged) {
      assert.equal(sender.closeCode, undefined, `Refused, but applied: ${where()}`)
      assert.deepEqual(protectedState(witness, uuids, products), before, `Changed by ${where()}`)
    }
    const wasRefused = server.metrics().refusedProposals > refusedProposals
    const open = hasChanged ? 'applied' : wasRefused ? 'proposal refused' : 'no effect'
    const outcome = sender.closeCode ? `closed with ${sender.closeCode}` : open
    tally.outcomes[outcome] = (tally.outcomes[outcome] ?? 0) + 1
  }

  // Whatever was let in must also load again, and be readable.
  await network.advance(100)
  await network.until(session.close())
  server.restart()
  const cold = await join()
  assert.deepEqual(protectedState(cold.scope, uuids), stored, 'Changed after a restart')
  assert.deepEqual(Y.encodeStateVector(cold.scope.doc), Y.encodeStateVector(witness.doc))
  assert(cold.scope.toFragments().length > 0)
  await network.until(cold.session.close())
  await network.until(server.close())
  assert.deepEqual(faults, [])
}

/** Sends one seed's frames to a new server. It throws at the first that does harm. */
export async function fuzzRound(seed: number, tally: Tally): Promise<void> {
  const network = createNetwork({ seed })
  const faults: unknown[] = []
  const restore = takeOver(network.clock, new Random(-seed), (error) => faults.push(error))
  try {
    await play(network, new Random(seed), faults, tally)
  } catch (cause) {
    throw new Error(
      `Seed ${seed} fails. To repeat it: npm run soak:fuzz -- --seed ${seed} --frames 1`,
      { cause },
    )
  } finally {
    restore()
  }
}
