import assert from 'node:assert/strict'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { type Model, Scope, Session, type Transport } from 'y-jetstream'
import { drawingSchema, drawingToSource, loadDrawing } from '../../bench/data/drawing-models.js'
import { drawingNames, readDrawing } from '../../bench/data/drawings.js'
import {
  applyPatch,
  readTrace,
  seenCounts,
  type Trace,
  traceNames,
} from '../../bench/data/traces.js'
import { Manuscript } from './models.js'
import { ServerProcess, within } from './server-process.js'

// Sends each real drawing and trace from one client through a server to a second. Then it kills
// the server, and a third client reads what was stored. Every reading is compared with the file.

const STEPS_PER_TURN = 100
const PATIENCE = 120

const folder = process.argv[2]
if (!folder) {
  console.error('Usage: npm run soak:real -- <folder with drawings/ and traces/>')
  process.exit(2)
}
const [drawings, traces] = [drawingNames(folder), traceNames(folder)]
assert(drawings.length + traces.length > 0, `${folder} has no drawings and no traces`)
const server = await ServerProcess.of(new URL('./server-main.ts', import.meta.url))

interface Client<Root extends Model> {
  readonly scope: Scope<Root>
  readonly root: Root
  readonly session: Session
}

async function connect<Root extends Model>(
  scope: Scope<Root>,
  transport = server.transport(),
): Promise<Client<Root>> {
  const session = new Session({ transport })
  for (const signal of [session.onError, scope.onError]) {
    signal.listen((error) => {
      process.exitCode = 1
      console.error(`${scope.name}: ${error.message}`)
    })
  }
  await within(PATIENCE, scope.name, session.fetch(scope))
  return { scope, root: scope.root, session }
}

async function arrival({ scope }: Client<Model>, hasArrived: () => boolean): Promise<void> {
  while (!hasArrived()) {
    const update = new Promise((resolve) => scope.doc.once('update', resolve))
    await within(PATIENCE, `an update of ${scope.name}`, update)
  }
}

/** Kills the server as soon as all is saved. The clients leave, so that none can send it again. */
async function crashAfter(clients: Client<Model>[]): Promise<void> {
  await within(PATIENCE, 'saving', Promise.all(clients.map(({ session }) => session.saved())))
  await server.kill()
  await Promise.all(clients.map(({ session }) => session.close()))
  await server.start()
}

async function sendDrawing(name: string): Promise<string> {
  const source = readDrawing(folder, name)
  const open = () => connect(new Scope({ name: `drawing/${name}`, ...drawingSchema }))
  const [first, second] = [await open(), await open()]
  first.scope.createAtomicChangeSet(() => loadDrawing(first.root, source))
  await arrival(second, () => second.root.name === name)
  await crashAfter([first, second])
  const third = await open()
  for (const { root } of [first, second, third]) assert.deepEqual(drawingToSource(root), source)
  await third.session.close()
  return `${source.figures.flatMap(({ elements }) => elements).length} elements`
}

/** Delays what a peer sends, until the trace says that the other had seen it. */
class SlowLine implements Transport {
  /** How many steps the peer has typed, or undefined while its frames go straight through. */
  typed: number | undefined
  readonly #held: { typed: number; send: () => void }[] = []

  connect(...[scopeName, receiver]: Parameters<Transport['connect']>) {
    const connection = server.transport().connect(scopeName, receiver)
    return {
      close: (code: number, reason: string) => connection.close(code, reason),
      send: (frame: Uint8Array) => {
        if (this.typed === undefined) connection.send(frame)
        else this.#held.push({ typed: this.typed, send: () => connection.send(frame) })
      },
    }
  }

  release(upTo: number): void {
    while (this.#held[0]?.typed <= upTo) this.#held.shift()!.send()
  }
}

async function typeAlone({ root }: Client<Manuscript>, { steps }: Trace): Promise<void> {
  for (const [index, { patches }] of steps.entries()) {
    for (const patch of patches) applyPatch(root.body, patch)
    if (index % STEPS_PER_TURN === 0) await nextTurn()
  }
  root.progress.set('0', steps.length)
}

/** Each peer types each of its steps having seen exactly what its author had. */
async function typeTogether(peers: Client<Manuscript>[], lines: SlowLine[], trace: Trace) {
  const seen = seenCounts(trace)
  // A peer ends a message wherever another is later to stop reading.
  const ends = peers.map((_, agent) => {
    const own = trace.steps.filter((step) => step.agent === agent)
    const counts = seen.filter((_, at) => trace.steps[at].agent !== agent).map((all) => all[agent])
    return new Set([...counts, own.length])
  })
  for (const line of lines) line.typed = 0
  // Where both type at one place at once, the file has the first agent's text first. Yjs puts the
  // lower client id's first.
  peers.forEach(({ scope }, agent) => (scope.doc.clientID = agent + 1))
  for (const [index, { agent, patches }] of trace.steps.entries()) {
    const { root } = peers[agent]
    for (const [other, count] of seen[index].entries()) {
      if (other === agent) continue
      lines[other].release(count)
      await arrival(peers[agent], () => (root.progress.get(`${other}`) ?? 0) === count)
    }
    for (const patch of patches) applyPatch(root.body, patch)
    const typed = ++lines[agent].typed!
    if (!ends[agent].has(typed)) continue
    root.progress.set(`${agent}`, typed)
    await nextTurn()
  }
  for (const line of lines) {
    line.release(Infinity)
    line.typed = undefined
  }
}

function assertSameText(actual: string, expected: string): void {
  if (actual === expected) return
  let at = 0
  while (actual[at] === expected[at]) at++
  const [got, wanted] = [actual, expected].map((text) => JSON.stringify(text.slice(at, at + 60)))
  assert.fail(`From character ${at}, the text is ${got} and the file has ${wanted}`)
}

async function sendTrace(name: string): Promise<string> {
  const trace = readTrace(folder, name)
  assert(trace.agents <= 2, `${name} has ${trace.agents} authors, and at most two can be replayed`)
  const open = (line?: SlowLine) =>
    connect(new Scope({ name: `trace/${name}`, root: Manuscript }), line)
  const lines = [new SlowLine(), new SlowLine()]
  const peers = [await open(lines[0]), await open(lines[1])]
  if (trace.agents === 1) await typeAlone(peers[0], trace)
  else await typeTogether(peers, lines, trace)

  const typed = ({ progress }: Manuscript) => [...progress.values()].reduce((a, b) => a + b, 0)
  for (const peer of peers) await arrival(peer, () => typed(peer.root) === trace.steps.length)
  await crashAfter(peers)
  const third = await open()
  for (const { root } of [...peers, third]) assertSameText(root.body.toString(), trace.endContent)
  await third.session.close()
  const authors = trace.agents === 1 ? 'one peer' : 'two concurrent peers'
  return `${trace.steps.length} steps by ${authors}, ${trace.endContent.length} characters`
}

async function report(name: string, send: (name: string) => Promise<string>): Promise<void> {
  const started = performance.now()
  const size = await send(name)
  const seconds = ((performance.now() - started) / 1000).toFixed(1)
  console.log(`${name}: ${size}; equal to the file on all three clients (${seconds} s)`)
}

await server.start()
for (const name of drawings) await report(name, sendDrawing)
for (const name of traces) await report(name, sendTrace)
await server.kill()
