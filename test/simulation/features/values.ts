import { isDeepStrictEqual } from 'node:util'
import { check } from '../reading.js'
import type { Turn } from '../turn.js'
import type { Feature } from '../world.js'

export const MAP_KEYS = ['a', 'b', '__proto__']

export function checkReadsBack(path: string, actual: unknown, expected: unknown): void {
  check(
    isDeepStrictEqual(actual, expected),
    'an edit reads back at once',
    () => `${path} is ${JSON.stringify(actual)}, not ${JSON.stringify(expected)}`,
  )
}

function assign(turn: Turn, fits, times = 1) {
  const picked = turn.pickField((field) => field.kind === 'value' && fits(field))
  if (!picked) return false
  const { object, field, path } = picked
  for (let left = times; left > 0; left--) {
    const value = field.make(turn)
    turn.entry(object, field)
    turn.note(`${path} = ${JSON.stringify(value)}`)
    object[field.key] = value
    checkReadsBack(path, object[field.key], value)
  }
}

/** Plain fields, and maps of plain values. */
export const values = (): Feature => ({
  outcomes: ['threw validation-failed'],
  edits: {
    assign: (turn) => assign(turn, () => true),
    assignLimit: (turn) => assign(turn, ({ key }) => key === 'low' || key === 'high'),
    assignThrottled: (turn) => assign(turn, ({ throttled }) => throttled, 2),
    editMap(turn) {
      const picked = turn.pickField(({ kind }) => kind === 'map')
      if (!picked) return false
      const { object, field, path } = picked
      const map = object[field.key]
      const key = turn.random.pick(MAP_KEYS)
      const value = turn.random.chance(0.7) ? turn.token() : undefined
      turn.entry(object, field)
      turn.note(`${path}[${key}] = ${value}`)
      if (value) map.set(key, value)
      else map.delete(key)
      checkReadsBack(path, map.get(key), value)
    },
  },
})
