import * as Y from 'yjs'

const REMOTE = Symbol('remote')

/** Loading, syncing and encoding, which are the same for every contender built on Yjs. */
export function yjsDocument(doc, { from, onUpdate } = {}) {
  const apply = (update) => Y.applyUpdate(doc, update, REMOTE)
  if (from) apply(from)
  if (onUpdate) doc.on('update', (update, origin) => origin === REMOTE || onUpdate(update))
  return {
    doc,
    apply,
    applyAll: (updates) => Y.transact(doc, () => updates.forEach(apply), REMOTE, false),
    encode: () => Y.encodeStateAsUpdate(doc),
  }
}

export function applyPatches(sequence, patches) {
  for (const [position, deleteCount, inserted] of patches) {
    if (deleteCount > 0) sequence.delete(position, deleteCount)
    if (inserted.length > 0) sequence.insert(position, inserted)
  }
}
