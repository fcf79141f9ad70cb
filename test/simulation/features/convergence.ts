import * as Y from 'yjs'
import { newDoc, openScope, type Peer } from '../peer.js'
import { check, checkSame, reachable, snapshotOf } from '../reading.js'
import { schemas } from '../schema.js'
import type { Feature, World } from '../world.js'

function copyOf({ scope }: Peer): Y.Doc {
  const doc = newDoc()
  Y.applyUpdate(doc, Y.encodeStateAsUpdate(scope.doc))
  return doc
}

function checkAttachment(peer: Peer, objects: Set<object>): void {
  for (const object of [...objects, ...peer.kept]) {
    check(
      object.scope === (objects.has(object) ? peer.scope : null),
      'an object has a scope exactly if it is reachable',
      () => `on ${peer.name}, ${object.label} is ${object.scope ? 'attached' : 'detached'}`,
    )
  }
}

/** Models show their document, and all documents end the same. */
export const convergence = (world: World): Feature => ({
  steps: {
    inspect({ peer }) {
      if (!peer.isCertain) return false
      peer.flushThrottled()
      const stored = snapshotOf(openScope(peer.traits.schema, copyOf(peer)).root)
      checkSame(peer.snapshot(), stored, 'models show their document', peer.name)
    },
    /** As after a page is loaded again from a local store. */
    async reopen({ peer }) {
      if (!peer.isCertain || peer.pauses > 0 || peer.traits.access !== 'write') return false
      void peer.session.close()
      peer.closing.abort()
      peer.scope.close()
      peer.link.drop()
      const next = (world.peers[world.peers.indexOf(peer)] = world.join(peer.traits, copyOf(peer)))
      next.link.held.up = next.link.held.down = true
    },
  },
  afterStep: (peer, { objects }) => checkAttachment(peer, objects),
  async atEnd(root) {
    const loaded = { 2: snapshotOf(root) }
    for (const peer of world.peers) {
      const { version } = peer.traits.schema
      loaded[version] ??= snapshotOf(await world.load(schemas[version]))
      checkSame(peer.snapshot(), loaded[version], 'all peers equal a fresh load', peer.name)
      checkAttachment(peer, reachable(peer.root))
      check(!peer.session.status.unsaved, 'all is saved at the end', () => `not on ${peer.name}`)
    }
  },
})
