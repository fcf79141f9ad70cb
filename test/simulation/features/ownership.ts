import type { Ledger } from '../ledger.js'
import { check, nameOf, reachable, targetsOf } from '../reading.js'
import { fieldsOf, schemas } from '../schema.js'
import { openScope } from '../peer.js'
import type { Feature, World } from '../world.js'

/** The owner of each owned object among these. */
function checkOwners(objects: Iterable<object>, who: string) {
  const owners = new Map()
  for (const object of objects) {
    for (const field of fieldsOf(object)) {
      if (!field.owned) continue
      for (const child of targetsOf(object, field)) {
        const where = () => `${owners.get(child).label} and ${object.label}.${field.key}`
        check(
          !owners.has(child),
          'an object has one owner',
          () => `on ${who}, ${child.label} is in ${where()}`,
        )
        owners.set(child, object)
      }
    }
  }
  for (const child of owners.keys()) {
    let above = child
    for (let left = owners.size + 1; above && left > 0; left--) above = owners.get(above)
    check(!above, 'no object owns itself', () => `on ${who}, there is a cycle above ${child.label}`)
  }
  return owners
}

const defaults = [...checkOwners(reachable(openScope(schemas[2]).root), 'a new scope')].map(
  ([child, owner]) => ({ object: nameOf(child), owner: nameOf(owner) }),
)

/** The objects that some user's edit may have taken out of the tree, alone or with an owner. */
function mayBeGone({ creations, placements, removals, undoers }: Ledger): Set<string> {
  const counts = ({ fate }) => fate.outcome !== 'reverted'
  const placed = placements.filter(counts)
  const isOwnedFromBirth = (made) =>
    placements.some(({ fate, object }) => fate === made.fate && object === made.object)
  // Of two objects put into one reference, one gives way.
  const isContested = (one) =>
    one.single && placed.some((other) => other.place === one.place && other.object !== one.object)
  const gone = new Set(
    [
      ...removals.filter(counts),
      ...placed.filter(isContested),
      ...creations.filter(
        (made) =>
          made.fate.outcome !== 'completed' || undoers.has(made.peer) || !isOwnedFromBirth(made),
      ),
    ].map(({ object }) => object),
  )
  for (let size = 0; size < gone.size;) {
    size = gone.size
    for (const { object, owner } of [...defaults, ...placed]) if (gone.has(owner)) gone.add(object)
  }
  return gone
}

/** An owned object is in one place, and leaves the tree only if someone removes it. */
export const ownership = (world: World): Feature => ({
  outcomes: ['moved object traced'],
  afterStep: (peer, { objects }) => checkOwners(objects, peer.name),
  atEnd(root) {
    const { ledger } = world
    const owners = checkOwners(reachable(root), 'the server')
    const owned = new Set([...owners.keys()].map(nameOf))
    const gone = mayBeGone(ledger)
    for (const { object } of [...defaults, ...ledger.creations]) {
      if (gone.has(object)) continue
      check(
        owned.has(object),
        'no object is lost without a removal',
        () => `${object} has no owner`,
      )
      const moves = ledger.placements.filter((placement) => placement.object === object)
      if (new Set(moves.map(({ peer }) => peer)).size > 1) world.count('moved object traced')
    }
  },
})
