import { isDeepStrictEqual } from 'node:util'
import { placeOf } from '../ledger.js'
import { check, reachable } from '../reading.js'
import { type FieldInfo, fieldsOf } from '../schema.js'
import type { Turn } from '../turn.js'
import type { Feature, World } from '../world.js'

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
    turn.world.ledger.writes.push({ ...turn.entry(object, field), value })
    turn.note(`${path} = ${JSON.stringify(value)}`)
    object[field.key] = value
    checkReadsBack(path, object[field.key], value)
  }
}

/** Of the last values that each peer wrote, one wins. */
function checkLastValue(world: World, object, field: FieldInfo, key?: string): void {
  const { ledger } = world
  const place = placeOf(object, field)
  const writes = ledger.writes.filter((write) => write.place === place && write.key === key)
  const isDefined = (write) =>
    write.fate.outcome === 'completed' &&
    !ledger.undoers.has(write.peer) &&
    !ledger.isOverwritten(write)
  if (writes.length === 0 || !writes.every(isDefined)) return
  const lastValues = [...new Map(writes.map(({ peer, value }) => [peer, value])).values()]
  const actual = key === undefined ? object[field.key] : object[field.key].get(key)
  check(
    lastValues.some((value) => isDeepStrictEqual(value, actual)),
    'a last value arrives',
    () => `${place} is ${JSON.stringify(actual)}, not one of ${JSON.stringify(lastValues)}`,
  )
  world.count('last value traced')
}

/** Plain fields, and maps of plain values. */
export const values = (world: World): Feature => ({
  outcomes: ['threw validation-failed', 'last value traced'],
  atEnd(root) {
    for (const object of reachable(root)) {
      for (const field of fieldsOf(object)) {
        if (field.kind === 'value') checkLastValue(world, object, field)
        if (field.kind === 'map')
          MAP_KEYS.forEach((key) => checkLastValue(world, object, field, key))
      }
    }
  },
  weights: { narrowLimits: 3 },
  edits: {
    assign: (turn) => assign(turn, () => true),
    assignLimit: (turn) => assign(turn, ({ key }) => key === 'low' || key === 'high'),
    /** Valid alone, and invalid together with the same edit by the next peer. */
    narrowLimits(turn) {
      const object = turn.pickObject(({ label }) => label === 'welcome')
      if (!object) return false
      const [name, value] = world.peers.indexOf(turn.peer) % 2 ? ['low', 12] : ['high', 3]
      world.ledger.writes.push({ ...turn.entry(object, { name }), value })
      turn.note(`welcome.${name} = ${value}`)
      object[name] = value
    },
    assignThrottled: (turn) => assign(turn, ({ throttled }) => throttled, 2),
    editMap(turn) {
      const picked = turn.pickField(({ kind }) => kind === 'map')
      if (!picked) return false
      const { object, field, path } = picked
      const map = object[field.key]
      const key = turn.random.pick(MAP_KEYS)
      const value = turn.random.chance(0.7) ? turn.token() : undefined
      world.ledger.writes.push({ ...turn.entry(object, field), key, value })
      turn.note(`${path}[${key}] = ${value}`)
      if (value) map.set(key, value)
      else map.delete(key)
      checkReadsBack(path, map.get(key), value)
    },
  },
})
