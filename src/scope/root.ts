import { holdEvents } from '../model/delivery.js'
import { assign, removeFrom } from '../model/editing.js'
import { contentOf } from '../model/edits.js'
import { attach, indexLinks, parentSlots, setAttachment } from '../model/graph.js'
import { setId } from '../model/instances.js'
import { current } from '../model/journal.js'
import type { Node } from '../model/node.js'
import { defaultOf, hasComputedDefault, heldToWire } from '../model/values.js'
import { assertNoChangeSet, revise, write } from '../model/write.js'
import { ROOT_ID } from '../schema/ids.js'
import { sameValue } from '../schema/json.js'
import { mapLeaves } from '../schema/kinds.js'
import type { Engine } from './engine.js'
import { release } from './enrolment.js'
import { refreshNode } from './refresh.js'

// How a scope's root is put in place.

function install(engine: Engine): void {
  const { root } = engine
  setId(root, ROOT_ID)
  root.home = engine
  engine.nodes.set(ROOT_ID, root)
  engine.projection.provideRoot()
}

export function openRoot(engine: Engine): void {
  install(engine)
  engine.root.attachedTo = engine
}

/** Frees an existing object from its scope, so that it can become the root of another. */
export function freeForRoot(node: Node): void {
  assertNoChangeSet('make an object the root of a new scope')
  const { attachedTo } = node
  if (attachedTo?.root === node)
    throw node.error('wrong-scope', 'it is already the root of a scope')
  if (attachedTo) indexLinks(attachedTo)
  write(() => {
    for (const slot of [...parentSlots(node)]) if (slot.node.attachedTo) removeFrom(slot, node)
  })
  if (!node.home) return
  holdEvents(() => revise(() => release([node]).forEach((slot) => slot.node.home?.refresh(slot))))
}

/** Makes an existing object the root, and writes its values as an edit. */
export function adoptRoot(engine: Engine): void {
  const { root } = engine
  const { id, className } = root
  const wasEdited = engine.projection.reader.objects.has(ROOT_ID)
  const values = root.type.definition.synced.map(
    (field) => [field, mapLeaves(field, contentOf(root, field), (leaf) => leaf)] as const,
  )
  try {
    write(() => {
      const journal = current.journal!
      install(engine)
      refreshNode(engine.projection, root, true)
      journal.revised = journal.edits.length
      attach(root, engine)
      for (const [field, held] of values) {
        if (!wasEdited) {
          assign(root, field, held)
        } else if (field.shape === 'list' && field.target) {
          assign(root, field, [
            ...new Set([...(contentOf(root, field) as Node[]), ...(held as Node[])]),
          ])
        } else if (
          hasComputedDefault(field) ||
          !sameValue(heldToWire(field, held), heldToWire(field, defaultOf(className, field)))
        ) {
          assign(root, field, held)
        }
      }
    })
  } catch (error) {
    setId(root, id)
    root.home = null
    detachAll(engine)
    engine.watcher.close()
    throw error
  }
}

export function detachAll(engine: Engine): void {
  const attached = [engine.root, ...engine.nodes.values(), ...engine.guests.all()]
  holdEvents(() =>
    revise(() => {
      for (const node of attached)
        if (node.attachedTo === engine) setAttachment(node, null, engine.root)
    }),
  )
}
