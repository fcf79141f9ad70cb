import * as A from '@automerge/automerge'

// Peers must share the change that made their containers, so all start from the same bytes.
const SKELETON = A.save(A.from({ text: '', numbers: [], map: {}, shapes: [], figures: [] }))

/** A plain string would be collaborative text, which the other contenders do not pay for. */
function toStored(value) {
  if (typeof value === 'string') return new A.ImmutableString(value)
  return mapValues(value, toStored)
}

function toPlain(value) {
  return A.isImmutableString(value) ? value.val : mapValues(value, toPlain)
}

function mapValues(value, convert) {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map(convert)
  const copy = {}
  for (const key of Object.keys(value)) copy[key] = convert(value[key])
  return copy
}

function open(key, { from = SKELETON, onUpdate } = {}) {
  let doc = A.load(from)
  let patchCallback
  const applyAll = (changes) => ([doc] = A.applyChanges(doc, changes, { patchCallback }))
  return {
    apply: (change) => applyAll([change]),
    applyAll,
    encode: () => A.save(doc),
    read: () => toPlain(doc[key]),
    readOne: (index) => toPlain(doc[key][index]),
    // It has one callback for a whole document.
    observeEach: (observer) => (patchCallback = (patches) => patches.forEach(observer)),
    change(change) {
      doc = A.change(doc, change)
      onUpdate?.(A.getLastLocalChange(doc))
    },
  }
}

/** Opens the document, with methods that each make one change. */
const withChanges = (key, changes) => (options) => {
  const doc = open(key, options)
  for (const [name, change] of Object.entries(changes)) {
    doc[name] = (...args) => doc.change((draft) => void change(draft, ...args))
  }
  return doc
}

export default {
  title: 'Automerge',
  packageName: '@automerge/automerge',
  wasm: true,

  text: withChanges('text', {
    edit: (draft, patches) => patches.forEach((patch) => A.splice(draft, ['text'], ...patch)),
  }),
  numbers: withChanges('numbers', {
    edit: (draft, [[position, , numbers]]) => A.insertAt(draft.numbers, position, ...numbers),
  }),
  map: withChanges('map', {
    set: (draft, key, value) => (draft.map[key] = toStored(value)),
  }),
  // An object has an id of its own, so a shape needs no uuid.
  board: withChanges('shapes', {
    add: (draft, all) => (draft.shapes = toStored(all)),
    assign: (draft, index, key, value) => (draft.shapes[index][key] = value),
  }),
  drawing: withChanges('figures', {
    fill: (draft, { figures }) => (draft.figures = toStored(figures)),
  }),
}
