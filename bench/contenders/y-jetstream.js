import { model, Scope, t } from 'y-jetstream'
import { drawingSchema, drawingToSource, loadDrawing } from '../data/drawing-models.ts'
import { applyPatches, yjsDocument } from '../harness/yjs-document.js'
import { plainShape } from '../workloads/shapes.js'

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
export class Board extends model('Board', { shapes: t.list(() => Shape) }) {}

// The scope exists before the bytes arrive, as it does under a session.
const scopeOf = (root) => new Scope({ name: 'bench', root })

const isOneCall = (patches) => patches.length === 1 && !(patches[0][1] && patches[0][2].length)

const keysByClass = new Map()

/** Reads every field, and follows every reference one step. */
function plainElement(element) {
  const type = element.constructor
  if (!keysByClass.has(type)) keysByClass.set(type, Object.keys(element.toJSON()))
  const values = {}
  for (const key of keysByClass.get(type)) if (key !== 'uuid') values[key] = element[key]
  values.bound = element.bound.map(({ id }) => id)
  for (const key of ['start', 'end']) {
    const binding = values[key]
    if (binding) values[key] = { id: binding.target?.id, focus: binding.focus, gap: binding.gap }
  }
  return values
}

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

  drawing(options) {
    const scope = new Scope({ name: 'bench', ...drawingSchema })
    const { root } = scope
    let drawn
    const at = (index) => (drawn ??= root.figures.flatMap(({ elements }) => [...elements]))[index]
    return {
      ...yjsDocument(scope.doc, options),
      fill: (source) => scope.createAtomicChangeSet(() => loadDrawing(root, source)),
      read: () =>
        root.figures.map(({ name, elements }) => ({ name, elements: elements.map(plainElement) })),
      toFigures: () => drawingToSource(root).figures,
      assign: (index, key, value) => (at(index)[key] = value),
      field: (index, key) => at(index)[key],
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
