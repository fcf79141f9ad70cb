import { BASELINE, figureNames, medianOf, SUBJECT } from './figures.js'
import { titleOf } from './markdown.js'

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [940, 330, 800, 92, 17]
const TICKS = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
// Okabe and Ito's palette, which colour-blind readers can tell apart. Shapes differ too.
const COLOURS = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00']
const SHAPES = [
  'm-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0',
  'm0-4.5l4.5 8h-9z',
  'm0-5l4.5 5-4.5 5-4.5-5z',
  'm-3.5-3.5h7v7h-7z',
  'm0 4.5l4.5-8h-9z',
]

const escape = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`)
const label = (x, y, text, more = '') =>
  `<text x="${x}" y="${y + 4}" ${more}>${escape(text)}</text>`
const line = (x, from, to, stroke, width = 1) =>
  `<path d="M${x} ${from}V${to}" stroke="${stroke}" stroke-width="${width}"/>`
const marker = (x, y, series) =>
  `<path d="M${x} ${y}${SHAPES[series % SHAPES.length]}" fill="${COLOURS[series % COLOURS.length]}"/>`

function xOf(ratio) {
  const [least, most] = [TICKS[0], TICKS.at(-1)]
  const share = Math.log(Math.min(most, Math.max(least, ratio)) / least) / Math.log(most / least)
  return Math.round(LEFT + share * (RIGHT - LEFT))
}

/** The figures that have a target as a ratio, or all of them where a workload has no target. */
function rowsOf(workload) {
  const { targets } = workload
  const names = figureNames(workload).filter(
    (name) =>
      (Object.keys(targets).length === 0 || targets[name]?.ratio) &&
      medianOf(workload, BASELINE, name) > 0,
  )
  return names.map((name) => ({ workload, name }))
}

function drawRow(results, contenders, { workload, name }, y) {
  const limit = workload.targets[name]?.ratio
  const markers = contenders.flatMap((contender, series) => {
    const ratio = medianOf(workload, contender, name) / medianOf(workload, BASELINE, name)
    return ratio > 0 ? marker(xOf(ratio), y, series) : []
  })
  const timedOut = contenders
    .filter((contender) => workload.results[contender]?.status === 'timeout')
    .map((contender) => titleOf(results, contender))
  const text = /^B\d/.test(workload.name)
    ? `${workload.name} ${workload.title}`
    : `${workload.name}${name === 'time' ? '' : `: ${name}`}`
  return [
    label(16, y, text),
    limit ? line(xOf(limit), y - 7, y + 7, '#c00', 2) : '',
    ...markers,
    timedOut.length > 0 ? label(RIGHT + 12, y, timedOut.join(', '), 'font-size="10"') : '',
  ]
}

export function toChart(results) {
  const rows = results.workloads.flatMap(rowsOf)
  const present = rows.flatMap(({ workload }) => Object.keys(workload.results))
  const contenders = [...new Set([SUBJECT, ...present])].filter((name) => name !== BASELINE)
  const rowY = (index) => TOP + ROW * (index + 0.5)
  const bottom = TOP + ROW * rows.length
  const legendX = (series) => 22 + 120 * series
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${bottom + 30}" font-family="sans-serif" font-size="12" fill="#222">`,
    `<rect width="${WIDTH}" height="${bottom + 30}" fill="#fff"/>`,
    label(
      16,
      22,
      'Time, memory and size against hand-written Yjs. Left is better.',
      'font-size="16"',
    ),
    ...contenders.flatMap((contender, series) => [
      marker(legendX(series), 50, series),
      label(legendX(series) + 12, 50, titleOf(results, contender)),
    ]),
    line(legendX(contenders.length), 43, 57, '#c00', 2),
    label(legendX(contenders.length) + 10, 50, 'our target'),
    ...rows.map((_, index) =>
      index % 2
        ? ''
        : `<rect x="8" y="${TOP + ROW * index}" width="${WIDTH - 16}" height="${ROW}" fill="#f3f4f6"/>`,
    ),
    ...TICKS.flatMap((tick, index) => {
      const text = `${index === 0 ? '≤' : index === TICKS.length - 1 ? '≥' : ''}${tick}×`
      return [
        line(xOf(tick), TOP, bottom, tick === 1 ? '#222' : '#d4d4d8'),
        ...[TOP - 12, bottom + 12].map((y) => label(xOf(tick), y, text, 'text-anchor="middle"')),
      ]
    }),
    label(RIGHT + 40, TOP - 12, 'timed out'),
    ...rows.flatMap((row, index) => drawRow(results, contenders, row, rowY(index))),
    '</svg>\n',
  ]
    .filter(Boolean)
    .join('\n')
}
