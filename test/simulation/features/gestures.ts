import { Fate } from '../ledger.js'
import type { Peer } from '../peer.js'
import { check, checkSame, unordered } from '../reading.js'
import type { Feature } from '../world.js'
import { glance } from './change-sets.js'

function commit(peer: Peer): void {
  const { handle, fate } = peer.gesture
  peer.gesture = undefined
  fate.source = handle.commit()
  if (fate.outcome === 'pending') peer.noteProposal()
}

/** A gesture stays open over several steps, while other edits and traffic go on. */
export const gestures = (): Feature => ({
  weights: { updateGesture: 3, commitGesture: 2 },
  companions: { updateGesture: 'commitGesture' },
  steps: {
    updateGesture(turn) {
      const { peer } = turn
      peer.gesture ??= { handle: peer.scope.beginGesture(), fate: new Fate() }
      const { handle, fate } = peer.gesture
      let updates = 0
      const countUpdate = () => updates++
      peer.scope.doc.on('update', countUpdate)
      turn.fate = fate
      try {
        turn.attempt(() => handle.update(() => turn.someEdits()), true)
      } catch (error) {
        // It used an object of a change set that was refused, and so ended with that.
        if (error.code !== 'invalid-operation' || !error.cause) throw error
        commit(peer)
      }
      peer.scope.doc.off('update', countUpdate)
      check(updates === 0, 'an open gesture writes nothing', () => `it made ${updates} updates`)
    },
    commitGesture(turn) {
      const { peer } = turn
      if (!peer.gesture) return false
      peer.flushThrottled()
      const before = glance(turn)
      commit(peer)
      const invariant = 'a gesture commits what it shows'
      checkSame(unordered(glance(turn)), unordered(before), invariant, peer.name)
    },
    cancelGesture({ peer }) {
      if (!peer.gesture) return false
      peer.gesture.handle.cancel()
      peer.gesture.fate.end('reverted')
      peer.gesture = undefined
    },
  },
  windDown: (peer) => peer.gesture && commit(peer),
})
