import { takeOver } from './environment.js'
import { features } from './features/index.js'
import { Random } from './random.js'
import { reachable, snapshotOf, Violation } from './reading.js'
import { schemas } from './schema.js'
import { type Step, Turn } from './turn.js'
import { World } from './world.js'

const STEPS_IN_A_RUN = 40

/** Told at the end, since a step may leave an edit to an observer. */
type Line = () => string

export interface Run {
  readonly seed: number
  readonly steps: readonly Step[]
  /** The peers, then what each step did. */
  readonly story: readonly string[]
  readonly counts: ReadonlyMap<string, number>
  /** What the server holds at the end. */
  readonly outcome?: string
  readonly failure?: { readonly kind: string; readonly error: Error }
}

/** Every name that a thorough series of runs has counted. */
export function expectedCounts(): string[] {
  const world = new World(0, features)
  const outcomes = world.features.flatMap((feature) => feature.outcomes ?? [])
  return [...Object.keys(world.edits), ...Object.keys(world.steps), ...outcomes]
}

function plan(seed: number, { enabledEdits, enabledSteps, weights, peers }: World): Step[] {
  const random = new Random(~seed)
  const weighted = (kinds) => kinds.flatMap((kind) => Array(weights[kind] ?? 1).fill(kind))
  const edits = weighted(enabledEdits)
  const others = weighted(enabledSteps)
  return Array.from({ length: STEPS_IN_A_RUN }, (_, id) => ({
    id,
    kind: random.pick(random.chance(0.4) ? edits : others),
    peer: random.below(peers.length),
    seed: random.uint32(),
  }))
}

function checkPeers(world: World): void {
  if (world.faults.length > 0) throw world.faults[0]
  for (const peer of world.peers) {
    peer.noteSaved()
    if (!peer.touched || peer.traits.lazy) continue
    peer.touched = false
    const objects = reachable(peer.root)
    const seen = { objects, snapshot: snapshotOf(peer.root, objects) }
    for (const feature of world.features) feature.afterStep?.(peer, seen)
  }
}

/** A step that does not apply to its peer, and has done nothing, passes to the next one. */
async function take(world: World, step: Step, story: Line[]): Promise<void> {
  const { peers } = world
  let turn: Turn
  story.push(() => `${step.id}. ${turn.peer.name} ${step.kind}: ${turn.notes.join('; ')}`)
  for (let passes = 0; passes < peers.length; passes++) {
    turn = new Turn(world, step, peers[(step.peer + passes) % peers.length])
    const isEdit = step.kind in world.edits
    const applied = isEdit ? turn.edit(step.kind) : (await world.steps[step.kind](turn)) !== false
    if (applied && !isEdit) world.count(step.kind)
    if (applied || isEdit || turn.notes.length > 0) break
  }
  turn.peer.touched = true
  await world.network.idle()
  checkPeers(world)
}

async function finish(world: World): Promise<string> {
  let roundsLeft = 10
  for (const peer of world.peers) {
    for (const feature of world.features) feature.windDown?.(peer)
    peer.flushThrottled()
  }
  await world.exchange(world.peers)
  for (const { link } of world.peers) link.held.up = link.held.down = false
  // An observer may answer the last updates with an edit.
  do {
    await world.network.until(Promise.all(world.peers.map(({ session }) => session.saved())))
    await world.network.advance(100)
  } while (world.peers.some(({ session }) => session.status.unsaved) && --roundsLeft > 0)
  for (const peer of world.peers) peer.touched = true
  checkPeers(world)

  world.server.restart()
  const root = await world.load(schemas[2])
  for (const feature of world.features) await feature.atEnd?.(root)
  if (world.faults.length > 0) throw world.faults[0]
  return JSON.stringify(root.scope.toFragments())
}

function describePeer({ traits: { name, schema, access, lazy, apart } }): string {
  const oddities = [schema.version === 1 && 'old schema', access === 'confirm' && 'confirm access']
  return `${name} (${[lazy ? 'lazy' : 'observed', ...oddities, apart && 'apart'].filter(Boolean).join(', ')})`
}

/** Plays a seed's own steps, or the given ones in its world. Runs cannot overlap. */
export async function run(seed: number, given?: readonly Step[]): Promise<Run> {
  const world = new World(seed, features)
  const story: Line[] = []
  let steps = given ?? []
  const result = () => ({ seed, steps, counts: world.counts, story: story.map((tell) => tell()) })
  const restore = takeOver(world.network.clock, new Random(seed + 0.5 * 2 ** 32), (error) =>
    world.faults.push(error),
  )
  try {
    await world.start()
    story.push(() => world.peers.map(describePeer).join(', '))
    steps = given ?? plan(seed, world)
    for (const step of steps) await take(world, step, story)
    story.push(() => 'Everyone syncs.')
    return { outcome: await finish(world), ...result() }
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown))
    const kind = error instanceof Violation ? error.invariant : error.message.slice(0, 24)
    return { ...result(), failure: { kind, error } }
  } finally {
    for (const peer of world.peers) peer.closing.abort()
    world.server?.crash()
    await world.network.idle()
    restore()
  }
}
