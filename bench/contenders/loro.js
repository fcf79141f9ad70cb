import { LoroDoc, LoroList, LoroMap } from 'loro-crdt'
import { applyPatches } from '../harness/yjs-document.js'

function open({ from, onUpdate } = {}) {
  const doc = new LoroDoc()
  if (from) doc.import(from)
  if (onUpdate) doc.subscribeLocalUpdates(onUpdate)
  const committing =
    (change) =>
    (...args) => {
      change(...args)
      doc.commit()
    }
  const common = {
    apply: (update) => doc.import(update),
    applyAll: (updates) => doc.importBatch(updates),
    encode: () => doc.export({ mode: 'snapshot' }),
  }
  return { doc, committing, common }
}

function pushMap(list, values) {
  const map = list.pushContainer(new LoroMap())
  for (const key in values) map.set(key, values[key])
  return map
}

export default {
  title: 'Loro',
  packageName: 'loro-crdt',
  wasm: true,

  text(options) {
    const { doc, committing, common } = open(options)
    const text = doc.getText('text')
    return {
      ...common,
      edit: committing((patches) => applyPatches(text, patches)),
      read: () => text.toString(),
    }
  },

  numbers(options) {
    const { doc, committing, common } = open(options)
    const list = doc.getList('numbers')
    return {
      ...common,
      edit: committing(([[position, , numbers]]) => {
        for (const number of numbers) list.insert(position++, number)
      }),
      read: () => list.toArray(),
    }
  },

  map(options) {
    const { doc, committing, common } = open(options)
    const map = doc.getMap('map')
    return {
      ...common,
      set: committing((key, value) => map.set(key, value)),
      read: () => map.toJSON(),
    }
  },

  // A container has an id of its own, so a shape needs no uuid.
  board(options) {
    const { doc, committing, common } = open(options)
    const shapes = doc.getList('shapes')
    return {
      ...common,
      add: committing((all) => all.forEach((shape) => pushMap(shapes, shape))),
      read: () => shapes.toJSON(),
      readOne: (index) => shapes.get(index).toJSON(),
      assign: committing((index, key, value) => shapes.get(index).set(key, value)),
      observeEach: (observer) => shapes.toArray().forEach((shape) => shape.subscribe(observer)),
    }
  },

  movable(labels, options) {
    const { doc, committing, common } = open(options)
    const list = doc.getMovableList('list')
    for (const label of labels) list.push(label)
    doc.commit()
    return {
      ...common,
      move: committing((from, to) => list.move(from, to)),
      read: () => list.toArray(),
    }
  },

  drawing(options) {
    const { doc, committing, common } = open(options)
    const list = doc.getList('figures')
    return {
      ...common,
      fill: committing(({ figures }) => {
        for (const { name, elements } of figures) {
          const members = pushMap(list, { name }).setContainer('elements', new LoroList())
          for (const element of elements) pushMap(members, element)
        }
      }),
      read: () => list.toJSON(),
    }
  },
}
