import { UndoManager } from 'y-jetstream'
import type { Peer } from '../peer.js'
import { checkSame } from '../reading.js'
import type { Feature, World } from '../world.js'
import { changeSet } from './change-sets.js'

export function undo(world: World): Feature {
  const managers = new Map<Peer, UndoManager>()
  // The ledger cannot follow undo, so half of the runs go without it.
  const isUsed = world.random.chance(0.5)
  const replay = (peer: Peer, direction: 'undo' | 'redo'): boolean => {
    const manager = managers.get(peer)!
    if (!isUsed || !(direction === 'undo' ? manager.canUndo() : manager.canRedo())) return false
    world.ledger.undoers.add(peer.name)
    return manager[direction]()
  }

  return {
    weights: { undo: 2, redo: 2 },
    companions: { undo: 'redo' },
    join: (peer) => managers.set(peer, new UndoManager(peer.scope, { captureTimeout: 30 })),
    steps: {
      undo: ({ peer }) => replay(peer, 'undo'),
      redo: ({ peer }) => replay(peer, 'redo'),
      undoAndRedo: ({ peer }) => replay(peer, 'undo') && replay(peer, 'redo'),
      /** With no peer's edit in between, undo and redo are exact. */
      undoAtOnce(turn) {
        const { peer } = turn
        if (!isUsed || !peer.isCertain) return false
        peer.flushThrottled()
        managers.get(peer)!.clear()
        const before = peer.snapshot()
        const { size } = world.ledger.overwritten
        const wasValid = peer.scope.validate().length === 0
        changeSet(turn, () => turn.someEdits())
        if (!peer.isCertain || !wasValid || world.ledger.overwritten.size > size) return false
        // Fragments for an object that nobody has edited are its initial content, and no step.
        if (!managers.get(peer)!.canUndo() && turn.notes.join().includes('fragments')) return false
        const after = peer.snapshot()
        managers.get(peer)!.undo()
        checkSame(peer.snapshot(), before, 'undo restores the state before', peer.name)
        managers.get(peer)!.redo()
        checkSame(peer.snapshot(), after, 'redo restores the state after', peer.name)
        world.ledger.undoers.add(peer.name)
      },
    },
  }
}
