import { SCOPE_NAME } from '../peer.js'
import { check, checkSame, snapshotOf } from '../reading.js'
import { schemas } from '../schema.js'
import type { Feature, World } from '../world.js'

/** Compaction keeps every value, and a peer on the old epoch is told so and keeps its copy. */
export const compaction = (world: World): Feature => ({
  outcomes: ['compacted'],
  async atEnd(root) {
    const isEdited = root.scope.doc.getMap('jetstream.objects').size > 0
    if (!isEdited || world.random.chance(0.5)) return
    const { network, server, peers } = world
    const peer = peers.at(-1)!
    const before = peer.snapshot()
    for (const other of peers) other.session.disconnect()
    await network.until(server.compact(SCOPE_NAME))
    const invariant = 'compaction keeps every value'
    checkSame(snapshotOf(await world.load(schemas[2])), snapshotOf(root), invariant, 'a fresh load')
    if (peer.traits.schema.version === 1) {
      checkSame(snapshotOf(await world.load(schemas[1])), before, invariant, 'an old schema')
    }

    await world.exchange([peer])
    const code = peer.session.statusOf(peer.scope)!.error?.code
    check(code === 'document-replaced', 'an old epoch is refused', () => `the error is ${code}`)
    checkSame(peer.snapshot(), before, 'a refused peer keeps its copy', peer.name)
    world.count('compacted')
  },
})
