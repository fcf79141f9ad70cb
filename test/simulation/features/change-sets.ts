import { checkSame, check, type Snapshot, unordered } from '../reading.js'
import type { Turn } from '../turn.js'
import type { Feature } from '../world.js'

const SHOWS_WHOLE = 'a change set shows what it did'
const CHANGE_OF_MIND = new Error('Thrown on purpose')

/** A lazy peer is not read, so that it stays lazy. */
export const glance = ({ peer }: Turn): Snapshot => (peer.traits.lazy ? new Map() : peer.snapshot())

/** Makes a change set, and checks that it shows whole or leaves no trace. */
export function changeSet(turn: Turn, change: () => void, options?) {
  const { scope, name } = turn.peer
  const isNested = turn.grouped
  const wasCertain = turn.peer.isCertain
  const before = glance(turn)
  let meant = before
  let updates = 0
  const countUpdate = () => updates++
  scope.doc.on('update', countUpdate)
  turn.note(`begin ${JSON.stringify(options ?? {})}`)
  const fate = turn.attempt((fate) => {
    try {
      const set = scope.createAtomicChangeSet(() => {
        // Values that were held back are written before a procedure, and are no part of its set.
        updates = 0
        change()
        meant = glance(turn)
      }, options)
      // A nested set shares the fate of the outer one, unless it has already ended.
      if (!isNested || set.state === 'reverted') fate.source = set
      if (set.state === 'pending' && !isNested) turn.peer.noteProposal()
    } catch (error) {
      const isSecondProcedure =
        error.code === 'invalid-operation' && options?.procedure && turn.peer.gesture
      if (error !== CHANGE_OF_MIND && !isSecondProcedure) throw error
      fate.end('reverted')
    }
  }, true)
  scope.doc.off('update', countUpdate)
  turn.note('end')
  const isReverted = fate.outcome === 'reverted'
  if (isReverted) checkSame(glance(turn), before, 'a failed change set leaves no trace', name)
  else if (wasCertain) checkSame(glance(turn), meant, SHOWS_WHOLE, name)
  else checkSame(unordered(glance(turn)), unordered(meant), SHOWS_WHOLE, name)
  check(
    updates <= (isReverted ? 0 : 1),
    'a change set is one update or none',
    () => `it made ${updates}`,
  )
  return fate
}

function throwingSet(turn: Turn): void {
  changeSet(turn, () => {
    turn.someEdits()
    turn.note('throw')
    throw CHANGE_OF_MIND
  })
}

export const changeSets = (): Feature => ({
  weights: { changeSet: 2 },
  steps: {
    changeSet: (turn) => changeSet(turn, () => turn.someEdits()),
    throwingSet,
    nestedSets: (turn) =>
      changeSet(turn, () => {
        turn.edit()
        if (turn.random.chance(0.5)) throwingSet(turn)
        else changeSet(turn, () => turn.someEdits())
        turn.edit()
      }),
    invalidSet(turn) {
      const fate = changeSet(turn, () => {
        turn.someEdits()
        turn.note('root.stock -= 100')
        turn.peer.root.stock.increment(-100)
      })
      // Racing sales can already show a peer a stock below zero, but a guarded field gets no leeway.
      check(fate.outcome === 'reverted', 'an invalid change set is refused', () => fate.outcome)
    },
  },
})
