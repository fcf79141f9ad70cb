import { placeOf } from '../ledger.js'
import { check, nameOf, reachable } from '../reading.js'
import { type FieldInfo, fieldsOf } from '../schema.js'
import type { Turn } from '../turn.js'
import type { Feature, World } from '../world.js'
import { checkReadsBack } from './values.js'

const INITIAL = { heading: [...'Untitled'], remarks: [...'new'], tags: ['first', 'second'] }

function elementsOf(object, { key, kind }: FieldInfo): string[] {
  return [...(kind === 'text' ? object[key].toString() : object[key])]
}

/** A merged edit is written under the unconfirmed ones, so it may change sides with their elements. */
function checkReadsAs({ peer }: Turn, { object, field, path }, expected: string[]): void {
  const actual = elementsOf(object, field)
  if (peer.isCertain) checkReadsBack(path, actual, expected)
  else checkReadsBack(path, actual.toSorted(), expected.toSorted())
}

/** Chooses a splice of a list or a text, and enters it in the ledger. */
export function planSplice(turn: Turn, { object, field, path }) {
  const { random, world } = turn
  const after = elementsOf(object, field)
  const index = random.below(after.length + 1)
  const count = Math.min(random.pick([0, 0, 1, 2]), after.length - index)
  const inserted = Array.from({ length: count > 0 ? random.below(2) : 1 + random.below(2) }, () =>
    field.kind === 'text' ? turn.character() : turn.token(),
  )
  const removed = after.splice(index, count, ...inserted)
  const entry = turn.entry(object, field)
  for (const element of inserted) world.ledger.insertions.push({ ...entry, element })
  for (const element of removed) world.ledger.deletions.push({ ...entry, element })
  turn.note(`${path}.splice(${[index, count, ...inserted].join(', ')})`)
  return { index, offset: after.slice(0, index).join('').length, removed, inserted, after }
}

function checkElements({ ledger }: World, object, field: FieldInfo): number {
  const place = placeOf(object, field)
  if (ledger.isOverwritten({ object: nameOf(object), place })) return 0
  const elements = elementsOf(object, field)
  const copies = (element, among = elements) => among.filter((other) => other === element).length
  const describe = (element) => () =>
    `${element} is ${copies(element)} times in ${place}: ${elements}`
  const deletions = ledger.deletions.filter((deletion) => deletion.place === place)
  const insertions = ledger.insertions.filter((insertion) => insertion.place === place)
  for (const { element, fate, peer } of insertions) {
    if (ledger.copied.has(element)) continue
    const deleted = deletions.filter((d) => d.element === element && d.fate.outcome !== 'reverted')
    // Redoing an insert makes a new element, which a concurrent delete of the first one misses.
    const isGone =
      fate.outcome === 'reverted' ||
      (deleted.some((d) => d.fate.outcome === 'completed') &&
        ![peer, ...deleted.map((d) => d.peer)].some((name) => ledger.undoers.has(name)))
    const stays = fate.outcome === 'completed' && deleted.length === 0 && !ledger.undoers.has(peer)
    if (isGone) check(copies(element) === 0, 'a deleted element is gone', describe(element))
    if (stays) check(copies(element) === 1, 'an inserted element is there once', describe(element))
  }
  for (const element of INITIAL[field.name] ?? []) {
    if (ledger.copied.has(element) || deletions.some((d) => d.element === element)) continue
    const isSingle = copies(element) <= copies(element, INITIAL[field.name])
    check(isSingle, 'initial content is not doubled', describe(element))
  }
  return insertions.length
}

/** Texts and lists of plain values keep each element that nobody deleted, once. */
export const sequences = (world: World): Feature => ({
  outcomes: ['elements traced'],
  edits: {
    type(turn) {
      const picked = turn.pickField(({ kind }) => kind === 'text')!
      const text = picked.object[picked.field.key]
      const { offset, removed, inserted, after } = planSplice(turn, picked)
      if (removed.length > 0 && inserted.length > 0) text.set(after.join(''))
      else if (removed.length > 0) text.delete(offset, removed.join('').length)
      else text.insert(offset, inserted.join(''))
      checkReadsAs(turn, picked, after)
    },
    spliceValues(turn) {
      const picked = turn.pickField(({ kind }) => kind === 'values')!
      const list = picked.object[picked.field.key]
      const { index, removed, inserted, after } = planSplice(turn, picked)
      if (turn.random.chance(0.2)) list.replace(after)
      else list.splice(index, removed.length, ...inserted)
      checkReadsAs(turn, picked, after)
    },
    moveValue(turn) {
      const { object, field, path } = turn.pickField(({ kind }) => kind === 'values')!
      const after = [...object[field.key]]
      if (after.length < 2) return false
      const [from, to] = [turn.random.below(after.length), turn.random.below(after.length)]
      // A gesture writes only its net effect, which may move the neighbours instead.
      for (const element of after) world.ledger.copied.add(element)
      after.splice(to, 0, ...after.splice(from, 1))
      turn.entry(object, field)
      turn.note(`${path}.move(${from}, ${to})`)
      object[field.key].move(from, to)
      checkReadsAs(turn, { object, field, path }, after)
    },
  },
  atEnd(root) {
    for (const object of reachable(root)) {
      for (const field of fieldsOf(object)) {
        if (field.kind !== 'text' && field.kind !== 'values') continue
        if (checkElements(world, object, field) > 1) world.count('elements traced')
      }
    }
  },
})
