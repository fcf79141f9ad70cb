import { model, Scope, t } from 'y-jetstream'
import { plainShape } from '../workloads/shapes.js'
import { applyPatches, yjsDocument } from '../harness/yjs-document.js'

class Note extends model('Note', { text: t.text() }) {}
class Series extends model('Series', { numbers: t.list(t.number()) }) {}
class Settings extends model('Settings', { map: t.map(t.json(null)) }) {}

class Shape extends model('Shape', {
  x: t.number(0),
  y: t.number(0),
  width: t.number(100),
  height: t.number(100),
  color: t.color('#000000'),
  label: t.string(''),
}) {
  validate(next) {
    return next.width < 0 || next.height < 0 ? ['A size is negative'] : []
  }
}
class Board extends model('Board', { shapes: t.list(() => Shape) }) {}

// The scope exists before the bytes arrive, as it does under a session.
const scopeOf = (root) => new Scope({ name: 'bench', root })

const isOneCall = (patches) => patches.length === 1 && !(patches[0][1] && patches[0][2].length)

export default {
  title: 'y-jetstream',
  packageName: 'y-jetstream',

  text(options) {
    const scope = scopeOf(Note)
    return {
      ...yjsDocument(scope.doc, options),
      edit(patches) {
        if (isOneCall(patches)) applyPatches(scope.root.text, patches)
        else scope.createAtomicChangeSet(() => applyPatches(scope.root.text, patches))
      },
      read: () => scope.root.text.toString(),
    }
  },

  numbers(options) {
    const scope = scopeOf(Series)
    return {
      ...yjsDocument(scope.doc, options),
      edit: ([[position, , numbers]]) => scope.root.numbers.insert(position, ...numbers),
      read: () => scope.root.numbers.slice(),
    }
  },

  map(options) {
    const scope = scopeOf(Settings)
    return {
      ...yjsDocument(scope.doc, options),
      set: (key, value) => scope.root.map.set(key, value),
      read: () => Object.fromEntries(scope.root.map),
    }
  },

  board(options) {
    const scope = scopeOf(Board)
    const { root } = scope
    const observeAll = (observer) => {
      scope.onChanges.listen(() => {})
      root.observeTreeChange(observer)
    }
    if (options?.observer) observeAll(options.observer)
    return {
      ...yjsDocument(scope.doc, options),
      add: (all) =>
        scope.createAtomicChangeSet(() => root.shapes.replace(all.map((init) => new Shape(init)))),
      read: () => root.shapes.map(plainShape),
      readOne: (index) => plainShape(root.shapes[index]),
      assign: (index, key, value) => (root.shapes[index][key] = value),
      observeEach: (observer) =>
        root.shapes.forEach((shape) => shape.observeChangeImmediately(observer)),
      observeAll,
      deliver: async () => scope.flush(),
    }
  },

  movable(labels, options) {
    const scope = scopeOf(Board)
    const { shapes } = scope.root
    shapes.replace(labels.map((label) => new Shape({ label })))
    return {
      ...yjsDocument(scope.doc, options),
      move: (from, to) => shapes.move(from, to),
      read: () => shapes.map((shape) => shape.label),
    }
  },
}
