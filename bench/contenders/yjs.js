import * as Y from 'yjs'
import { applyPatches, yjsDocument } from '../harness/yjs-document.js'

const plainShape = (map) => ({
  x: map.get('x'),
  y: map.get('y'),
  width: map.get('width'),
  height: map.get('height'),
  color: map.get('color'),
  label: map.get('label'),
})

function toMap(values) {
  const map = new Y.Map()
  for (const key in values) map.set(key, values[key])
  return map
}

function sequence(type, options) {
  return {
    ...yjsDocument(type.doc, options),
    edit: (patches) => type.doc.transact(() => applyPatches(type, patches)),
    read: () => type.toJSON(),
  }
}

export default {
  title: 'Yjs',
  packageName: 'yjs',

  text: (options) => sequence(new Y.Doc().getText('text'), options),
  numbers: (options) => sequence(new Y.Doc().getArray('numbers'), options),

  map(options) {
    const map = new Y.Doc().getMap('map')
    return {
      ...yjsDocument(map.doc, options),
      set: (key, value) => map.set(key, value),
      read: () => map.toJSON(),
    }
  },

  board(options) {
    const shapes = new Y.Doc().getArray('shapes')
    const observeAll = (observer) => shapes.observeDeep(observer)
    if (options?.observer) observeAll(options.observer)
    // `Y.Array.get` walks a list, so an editor keeps the maps that it has drawn.
    let drawn
    return {
      ...yjsDocument(shapes.doc, options),
      add(all) {
        const maps = all.map(toMap)
        for (const map of maps) map.set('uuid', crypto.randomUUID())
        shapes.push(maps)
      },
      read: () => (drawn = shapes.toArray()).map(plainShape),
      readOne: (index) => plainShape(shapes.get(index)),
      assign: (index, key, value) => drawn[index].set(key, value),
      observeEach: (observer) => shapes.forEach((shape) => shape.observe(observer)),
      observeAll,
    }
  },

  drawing(options) {
    const list = new Y.Doc().getArray('figures')
    const toFigure = ({ name, elements }) =>
      toMap({ name, elements: Y.Array.from(elements.map(toMap)) })
    let drawn
    const at = (index) =>
      (drawn ??= list.toArray().flatMap((figure) => figure.get('elements').toArray()))[index]
    return {
      ...yjsDocument(list.doc, options),
      fill: ({ figures }) => list.push(figures.map(toFigure)),
      read: () => list.toJSON(),
      assign: (index, key, value) => at(index).set(key, value),
      field: (index, key) => at(index).get(key),
    }
  },

  // Yjs has no move. This is the cheapest stand-in: strings, deleted and inserted.
  movable(labels, options) {
    const list = new Y.Doc().getArray('list')
    list.push(labels)
    return {
      ...yjsDocument(list.doc, options),
      move: (from, to) =>
        list.doc.transact(() => {
          const label = list.get(from)
          list.delete(from, 1)
          list.insert(to, [label])
        }),
      read: () => list.toArray(),
    }
  },
}
