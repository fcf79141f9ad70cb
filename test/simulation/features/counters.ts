import { placeOf } from '../ledger.js'
import { check, nameOf, reachable } from '../reading.js'
import { fieldsOf, INITIAL_STOCK } from '../schema.js'
import type { Feature, World } from '../world.js'
import { checkReadsBack } from './values.js'

const INITIAL = { likes: 1, stock: INITIAL_STOCK, votes: 0 }

/** A counter is the sum of its accepted increments, unless it was set or one was undone. */
export const counters = (world: World): Feature => ({
  outcomes: ['counter summed'],
  weights: { increment: 6 },
  edits: {
    increment(turn) {
      const { object, field, path } = turn.pickField(({ kind }) => kind === 'counter')!
      const amount = turn.random.pick([1, 2, -1, -3])
      const expected = object[field.key].value + amount
      world.ledger.increments.push({ ...turn.entry(object, field), amount })
      turn.note(`${path} += ${amount}`)
      object[field.key].increment(amount)
      checkReadsBack(path, object[field.key].value, expected)
    },
    setCounter(turn) {
      const { object, field, path } = turn.pickField(({ kind }) => kind === 'counter')!
      const value = turn.random.below(9)
      world.ledger.overwritten.add(turn.entry(object, field).place)
      turn.note(`${path} = ${value}`)
      if (object.set({ [field.key]: value })) checkReadsBack(path, object[field.key].value, value)
    },
  },
  atEnd(root) {
    const { ledger } = world
    check(
      root.stock.value >= 0,
      'a guarded field stays valid',
      () => `stock is ${root.stock.value}`,
    )
    for (const object of reachable(root)) {
      for (const field of fieldsOf(object).filter(({ kind }) => kind === 'counter')) {
        const place = placeOf(object, field)
        const made = ledger.increments.filter((increment) => increment.place === place)
        const isDefined = ({ fate, peer }) =>
          fate.outcome !== 'unknown' && !ledger.undoers.has(peer)
        if (ledger.isOverwritten({ object: nameOf(object), place }) || !made.every(isDefined))
          continue
        const accepted = made.filter(({ fate }) => fate.outcome === 'completed')
        const sum = accepted.reduce((total, { amount }) => total + amount, INITIAL[field.name])
        const { value } = object[field.key]
        check(
          value === sum,
          'a counter sums its increments',
          () => `${place} is ${value}, not ${sum}`,
        )
        if (accepted.length > 1) world.count('counter summed')
      }
    }
  },
})
