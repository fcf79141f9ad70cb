import { boxed, getYjsDoc, getYjsValue, observeDeep, syncedStore } from '@syncedstore/core'
import { yjsDocument } from '../harness/yjs-document.js'
import { plainShape } from '../workloads/shapes.js'

// Its text is `Y.Text` itself, so the text workloads would only measure Yjs again.

function open(shape, options) {
  const store = syncedStore(shape)
  const doc = getYjsDoc(store)
  return { store, doc, common: yjsDocument(doc, options) }
}

/** Nested values are replaced whole, as the other contenders' are. */
const whole = (value) => (typeof value === 'object' ? boxed(value) : value)

const withWholeValues = (object) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, whole(value)]))

export default {
  title: 'SyncedStore',
  packageName: '@syncedstore/core',

  numbers(options) {
    const { store, common } = open({ numbers: [] }, options)
    return {
      ...common,
      edit: ([[position, , numbers]]) => store.numbers.insert(position, numbers),
      read: () => store.numbers.toJSON(),
    }
  },

  map(options) {
    const { store, common } = open({ map: {} }, options)
    return {
      ...common,
      set: (key, value) => (store.map[key] = whole(value)),
      read: () => getYjsValue(store.map).toJSON(),
    }
  },

  board(options) {
    const { store, common } = open({ shapes: [] }, options)
    let drawn
    return {
      ...common,
      add: (all) => store.shapes.push(...all.map((one) => ({ ...one, uuid: crypto.randomUUID() }))),
      read: () => (drawn = store.shapes.slice()).map(plainShape),
      readOne: (index) => plainShape(store.shapes[index]),
      assign: (index, key, value) => (drawn[index][key] = value),
      observeEach: (observer) => store.shapes.forEach((shape) => observeDeep(shape, observer)),
    }
  },

  drawing(options) {
    const { store, common } = open({ figures: [] }, options)
    const toFigure = ({ name, elements }) => ({ name, elements: elements.map(withWholeValues) })
    return {
      ...common,
      fill: ({ figures }) => store.figures.push(...figures.map(toFigure)),
      read: () => store.figures.toJSON(),
    }
  },
}
