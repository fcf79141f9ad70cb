import * as Y from 'yjs'
import type { Turn } from '../turn.js'
import type { Feature } from '../world.js'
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
export const sharedTypes = (): Feature => ({
  edits: {
    setRichText(turn) {
      const { object, field, path } = turn.pickField(({ kind }) => kind === 'richText')!
      const blocks = [...object[field.key].toJSON()]
      const block = { type: 'p', children: [{ text: [{ insert: turn.character() }] }] }
      blocks.splice(turn.random.below(blocks.length + 1), turn.random.below(2), block)
      turn.entry(object, field)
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
      if (action === 'type') text.insert(random.pick([0, text.length]), turn.character())
      else if (action === 'format') text.format(0, text.length, { bold: random.pick([true, null]) })
      else if (action === 'delete') fragment.delete(index, 1)
      else {
        const block = new Y.XmlElement('p')
        block.insert(0, [new Y.XmlText(turn.character())])
        fragment.insert(index, [block])
      }
    },
  },
})
