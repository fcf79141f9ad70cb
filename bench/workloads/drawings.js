import * as Y from 'yjs'
import { readDrawing } from '../data/drawings.ts'
import { check, scaled, seeded, times } from './support.js'

const LARGEST = 'aws-architecture-icons'
const OFFLINE_EDITS = 10_000
const EDITED_KEYS = ['x', 'y', 'width', 'height', 'angle']

function load(file, { data, scale }) {
  const source = readDrawing(data, file)
  return { ...source, figures: source.figures.slice(0, scaled(source.figures.length, scale)) }
}

/** As JSON, in which -0 is 0. */
function checkFigures(what, drawing, figures) {
  const asJson = (value) => JSON.parse(JSON.stringify(value))
  check(what, asJson(drawing.toFigures?.() ?? drawing.read()), asJson(figures))
}

function stored(file) {
  return {
    name: `drawing/${file}`,
    title: `Drawing: ${file}`,
    needs: ['drawing'],
    dataFile: `drawings/${file}.excalidrawlib`,
    seconds: file === LARGEST ? 20 : 7,
    targets: {},
    prepare(contender, settings) {
      const source = load(file, settings)
      return async (meter) => {
        const original = await meter.time('create', () => {
          const drawing = contender.drawing({ onUpdate() {} })
          drawing.fill(source)
          return drawing
        })
        const from = original.encode()
        meter.record('size', 'bytes', from.length)
        const { copy } = await meter.time('load', () => {
          const copy = contender.drawing({ from })
          return { copy, content: copy.read() }
        })
        checkFigures('the loaded drawing', copy, source.figures)
      }
    },
  }
}

/** Each field must hold the last value that either peer gave it, or else its first. */
function checkMerge(peers, { figures }, editLists) {
  const expected = structuredClone(figures)
  const elements = expected.flatMap((figure) => figure.elements)
  const lastValues = editLists.map(
    (edits) => new Map(edits.map(([index, key, value]) => [`${index} ${key}`, value])),
  )
  for (const [index, key] of editLists.flat()) {
    const value = peers[0].field(index, key)
    const wasLast = lastValues.some((last) => last.get(`${index} ${key}`) === value)
    check(`that ${key} of element ${index} holds a peer's last edit`, wasLast, true)
    elements[index][key] = value
  }
  for (const peer of peers) checkFigures('the merged drawing', peer, expected)
}

const merge = {
  name: 'drawing/merge',
  title: 'Two peers merge 10,000 offline edits each',
  needs: ['drawing'],
  only: ['y-jetstream', 'yjs'],
  dataFile: `drawings/${LARGEST}.excalidrawlib`,
  seconds: 18,
  targets: { time: { ratio: 1.5 } },
  prepare(contender, settings) {
    const source = load(LARGEST, settings)
    const count = source.figures.flatMap((figure) => figure.elements).length
    const random = seeded(6)
    const editLists = times(2, (side) =>
      times(scaled(OFFLINE_EDITS, settings.scale), (index) => [
        random.int(0, count - 1),
        EDITED_KEYS[random.int(0, EDITED_KEYS.length - 1)],
        2 * index + side + 0.25,
      ]),
    )
    const original = contender.drawing()
    original.fill(source)
    const from = original.encode()
    return async (meter) => {
      const peers = editLists.map((edits) => {
        const peer = contender.drawing({ from })
        peer.read()
        for (const edit of edits) peer.assign(...edit)
        return peer
      })
      await meter.time('time', () => {
        const versions = peers.map(({ doc }) => Y.encodeStateVector(doc))
        const news = peers.map(({ doc }, side) => Y.encodeStateAsUpdate(doc, versions[1 - side]))
        // Reading what changed makes an engine that merges lazily do its work.
        return peers.map((peer, side) => {
          peer.apply(news[1 - side])
          return [peer, editLists[1 - side].map(([index, key]) => peer.field(index, key))]
        })
      })
      checkMerge(peers, source, editLists)
    }
  },
}

export const workloads = [
  ...[LARGEST, 'system-design-template', 'wardley-mapping-canvas'].map(stored),
  merge,
]
