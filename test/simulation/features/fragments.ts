import { Fate } from '../ledger.js'
import { openScope, type Peer } from '../peer.js'
import { checkSame, nameOf, snapshotOf } from '../reading.js'
import { unguardedSchemas } from '../schema.js'
import type { Feature, World } from '../world.js'
import { notePlacement } from './links.js'

const TEMPLATE_CARD = 'dddddddd-0000-4000-8000-000000000004'

const throughJson = (value) => JSON.parse(JSON.stringify(value))

const template = (root) => [
  {
    type: 'change',
    uuid: root.uuid,
    clsName: 'Board',
    properties: { cards: [TEMPLATE_CARD], tags: ['first', 'template'], memo: 'template' },
  },
  {
    type: 'add',
    uuid: TEMPLATE_CARD,
    clsName: 'Card',
    properties: { label: 'template', tags: ['first'] },
  },
]

/** Fragments as edits, and a mirror of one peer that is fed nothing else. */
export function fragments(world: World): Feature {
  let mirrored: { peer: Peer; mirror } | undefined
  const checkMirror = (): void => {
    const { peer, mirror } = mirrored!
    peer.flushThrottled()
    peer.scope.flush()
    if (world.faults.length > 0) throw world.faults[0]
    checkSame(
      snapshotOf(mirror.root),
      peer.snapshot(),
      'a mirror equals its source',
      `${peer.name}'s mirror`,
    )
  }

  return {
    outcomes: ['mirror compared', 'template applied twice'],
    weights: { applyTemplate: 3 },
    join(peer) {
      // Listening makes a scope read all of its links.
      if (peer.traits.lazy || (mirrored && mirrored.peer.name !== peer.name)) return
      const mirror = openScope(unguardedSchemas[peer.traits.schema.version])
      const feed = (batch) =>
        mirror.applySyncFragments(throughJson(batch), { strict: true, validate: false })
      feed(peer.scope.toFragments())
      peer.scope.onChanges.listen(feed)
      mirrored = { peer, mirror }
    },
    edits: {
      applyFragments(turn) {
        const { object, field, path } = turn.pickField(
          ({ kind, target }) => kind === 'refs' && target === 'Card',
        )!
        if (!object.scope) return false
        const card = new turn.peer.traits.schema.Card({
          label: turn.label('card'),
          tags: [turn.token()],
        })
        world.ledger.creations.push(turn.entry(card))
        notePlacement(turn, object, field, card)
        const items = object.toJSON()[field.key]
        items.splice(turn.random.below(items.length + 1), 0, card.uuid)
        turn.note(`fragments add ${card.label} to ${path}`)
        const clsName = object.constructor.name
        turn.peer.scope.applySyncFragments(
          [
            { type: 'change', uuid: object.uuid, clsName, properties: { [field.key]: items } },
            { type: 'add', uuid: card.uuid, clsName: 'Card', properties: card.toJSON() },
          ],
          { strict: true },
        )
      },
    },
    steps: {
      /** Peers that start apart may each fill their new document from the same fragments. */
      applyTemplate(turn) {
        const { scope, root, isCertain, traits } = turn.peer
        if (scope.doc.store.clients.size > 0 || !isCertain || traits.access !== 'write')
          return false
        scope.applySyncFragments(template(root), { strict: true })
        const card = scope.getObjectById(TEMPLATE_CARD)
        const { ledger } = world
        turn.fate = new Fate()
        turn.fate.end('completed')
        if (ledger.creations.some(({ object }) => object === nameOf(card)))
          world.count('template applied twice')
        ledger.creations.push(turn.entry(card))
        notePlacement(turn, root, { name: 'cards', owned: true }, card)
        ledger.writes.push({ ...turn.entry(root, { name: 'memo' }), value: 'template' })
        ledger.insertions.push({ ...turn.entry(root, { name: 'tags' }), element: 'template' })
      },
      compareMirror: () => (mirrored?.peer.isCertain ? checkMirror() : false),
    },
    atEnd() {
      if (!mirrored) return
      checkMirror()
      world.count('mirror compared')
    },
  }
}
