import * as Y from 'yjs'
import { placeOf } from '../ledger.js'
import { check, reachable } from '../reading.js'
import type { Turn } from '../turn.js'
import type { Feature, World } from '../world.js'
import { planSplice } from './sequences.js'
import { checkReadsBack } from './values.js'

function pickShared(turn: Turn, kind: string) {
  const picked = turn.pickField((field) => field.kind === kind)!
  if (turn.peer.traits.access !== 'write' || !picked.object.scope) return undefined
  try {
    return { ...picked, type: picked.object[picked.field.key].y }
  } catch (error) {
    if (error.code !== 'unconfirmed' || turn.peer.isCertain) throw error
  }
}

/** Edits through `.y`, as an editor binding makes them. */
export const sharedTypes = (world: World): Feature => ({
  outcomes: ['rich text traced'],
  atEnd(root) {
    const { ledger } = world
    for (const object of reachable(root)) {
      const place = placeOf(object, { name: 'body' })
      for (const entry of ledger.insertions) {
        if (entry.place !== place || ledger.isOverwritten(entry) || ledger.undoers.has(entry.peer))
          continue
        const content = JSON.stringify(object.body)
        const isOnce = content.split(entry.element).length === 2
        check(isOnce, 'typed rich text is there once', () => `${entry.element}, in ${content}`)
        world.count('rich text traced')
      }
    }
  },
  edits: {
    setRichText(turn) {
      const { object, field, path } = turn.pickField(({ kind }) => kind === 'richText')!
      const blocks = [...object[field.key].toJSON()]
      const block = { type: 'p', children: [{ text: [{ insert: turn.character() }] }] }
      blocks.splice(turn.random.below(blocks.length + 1), turn.random.below(2), block)
      world.ledger.overwritten.add(turn.entry(object, field).place)
      turn.note(`${path} = ${JSON.stringify(blocks)}`)
      if (object.set({ [field.key]: blocks }))
        checkReadsBack(path, object[field.key].toJSON(), blocks)
    },
  },
  steps: {
    typeThroughYjs(turn) {
      const picked = pickShared(turn, 'text')
      // Positions in the Yjs text leave out what is still unconfirmed.
      if (!picked || picked.type.toString() !== picked.object[picked.field.key].toString())
        return false
      const { offset, removed, inserted, after } = planSplice(turn, picked)
      turn.fate.end('completed')
      turn.peer.scope.doc.transact(() => {
        picked.type.delete(offset, removed.join('').length)
        picked.type.insert(offset, inserted.join(''))
      })
      if (turn.peer.isCertain) {
        checkReadsBack(picked.path, picked.object[picked.field.key].toString(), after.join(''))
      }
    },
    editRichText(turn) {
      const picked = pickShared(turn, 'richText')
      if (!picked) return false
      const { random } = turn
      const { type: fragment, path } = picked
      const index = random.below(fragment.length + 1)
      const text = fragment.get(index)?.get(0)
      const action = text ? random.pick(['type', 'type', 'format', 'delete']) : 'add'
      turn.note(`${path}: ${action} at block ${index}`)
      const element = turn.character()
      const entry = turn.entry(picked.object, picked.field)
      if (action === 'delete') world.ledger.overwritten.add(entry.place)
      else if (action !== 'format') world.ledger.insertions.push({ ...entry, element })
      if (action === 'type') text.insert(random.pick([0, text.length]), element)
      else if (action === 'format') text.format(0, text.length, { bold: random.pick([true, null]) })
      else if (action === 'delete') fragment.delete(index, 1)
      else {
        const block = new Y.XmlElement('p')
        block.insert(0, [new Y.XmlText(element)])
        fragment.insert(index, [block])
      }
    },
  },
})
