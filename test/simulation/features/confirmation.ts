import * as Y from 'yjs'
import { loadRoom } from '../../../src/server/stored-room.js'
import type { Fate } from '../ledger.js'
import { newDoc, type Peer, SCOPE_NAME } from '../peer.js'
import { check } from '../reading.js'
import type { Feature, World } from '../world.js'
import { changeSet } from './change-sets.js'

const VETO = 'veto'

/** The server decides, once for each change set, and what it refuses reaches no document. */
export function confirmation(world: World): Feature {
  const sales: Fate[] = []
  const doomed: Fate[] = []
  const proposed: { author: Peer; fate: Fate }[] = []
  const updates: Uint8Array[] = []
  const propose = (turn, change, options) => {
    const fate = changeSet(turn, change, options)
    if (fate.outcome === 'pending') proposed.push({ author: turn.peer, fate })
    return fate
  }

  return {
    outcomes: ['proposal completed', 'proposal reverted', 'refused value traced', 'saved'],
    serverOptions: {
      check: ({ fragments }) =>
        fragments.some(({ properties }) => properties.memo?.startsWith(VETO)) ? ['vetoed'] : [],
      procedures: {
        'Board.sell': {
          prepare: async () => 1,
          run: ({ scope, data }) => scope.root.sales.increment(data),
        },
        'Board.fail': {
          run({ scope }) {
            scope.root.sales.increment(1000)
            throw new Error('The procedure failed')
          },
        },
      },
    },
    weights: { confirmedSet: 2 },
    steps: {
      confirmedSet: (turn) => propose(turn, () => turn.someEdits(), { confirm: true }),
      procedure: (turn) =>
        sales.push(propose(turn, () => turn.someEdits(), { procedure: 'Board.sell' })),
      failingProcedure: (turn) =>
        doomed.push(propose(turn, () => turn.someEdits(), { procedure: 'Board.fail' })),
      vetoedSet(turn) {
        const change = () => {
          turn.someEdits()
          turn.note('root.memo = veto')
          const value = VETO + turn.token()
          world.ledger.writes.push({ ...turn.entry(turn.peer.root, { name: 'memo' }), value })
          turn.peer.root.memo = value
        }
        doomed.push(propose(turn, change, { confirm: true }))
      },
      /** It is answered in some later step. */
      askIfSaved({ peer }) {
        // A set that depends on an open gesture is part of it, and is not yet made.
        const asked = peer.gesture ? [] : proposed.filter(({ author }) => author === peer)
        const { clientID, store } = peer.scope.doc
        const end = Y.getState(store, clientID)
        const verify = async () => {
          const isEnded = asked.every(({ fate }) => fate.outcome !== 'pending')
          check(isEnded, 'saved means answered', () => `a set of ${peer.name} is still pending`)
          const { doc } = (await loadRoom(world.network.store, SCOPE_NAME)) ?? { doc: newDoc() }
          const isStored = Y.getState(doc.store, clientID) >= end
          check(isStored, 'saved means stored', () => `the store lacks edits of ${peer.name}`)
          world.count('saved')
        }
        // It is rejected if the peer reopens its document first.
        void peer.session.saved().then(verify, () => {})
      },
      async serverEdit(turn) {
        const element = turn.token()
        const { root } = turn.peer
        world.ledger.insertions.push({
          ...turn.entry(root, { name: 'log' }),
          peer: 'server',
          element,
        })
        await world.network.until(
          world.server.edit(SCOPE_NAME, (scope) => void scope.root.log.push(element)),
        )
        turn.fate.end('completed')
      },
    },
    join: ({ scope }) => scope.doc.on('update', (update) => updates.push(update)),
    async atEnd(root) {
      const { ledger } = world
      for (const { outcome } of proposed.map(({ fate }) => fate)) {
        check(outcome !== 'pending', 'every change set ends', () => 'one is still pending')
        world.count(`proposal ${outcome}`)
      }
      const isRefused = ({ outcome }) => outcome === 'reverted'
      check(
        doomed.every(isRefused),
        'the server has the last word',
        () => 'a refused set completed',
      )
      const sold = sales.filter(({ outcome }) => outcome === 'completed').length
      const { value } = root.sales
      check(value === sold, 'a procedure runs once', () => `${sold} completed, and ${value} ran`)

      const room = await world.network.store.read(SCOPE_NAME)
      const stored = [room?.snapshot, ...(room?.entries ?? [])].flatMap(
        (entry) => entry?.update ?? [],
      )
      const written = Buffer.concat([...updates, ...stored])
      for (const entry of ledger.secrets) {
        const { secret, fate } = entry
        if (!isRefused(fate) || ledger.copied.has(secret) || ledger.isOverwritten(entry)) continue
        check(!written.includes(secret), 'a reverted edit is in no document', () => `${secret} is`)
        world.count('refused value traced')
      }
    },
  }
}
