import {
  BASELINE,
  figureNames,
  format,
  formatSummary,
  medianOf,
  SUBJECT,
  verdicts,
} from './figures.js'

// Smaller differences than these are within what repeated runs show.
const NOTABLE_LOSS = 1.1
const HEAP_RESOLUTION = 500_000

const row = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`

function table(head, rows, textColumns) {
  const rule = head.map((_, column) => (column < textColumns ? '---' : '--:'))
  return [head, rule, ...rows].map(row).join('\n')
}

export const titleOf = (results, contender) => results.contenders[contender]?.title ?? contender

function describeRun(results) {
  const { machine, settings, commit, date, seconds, contenders } = results
  const versions = Object.values(contenders).map(({ title, version }) => `${title} ${version}`)
  return [
    `Measured on ${date.slice(0, 10)}${commit ? ` at commit ${commit}` : ''}, in ${seconds} s:`,
    `${machine.cpu}, ${machine.cores} cores, ${format(machine.memory / 2 ** 30, 'GiB')},`,
    `${machine.system}, Node ${machine.node}. The load average at the start was`,
    `${machine.loadBefore.toFixed(1)}. Versions: ${versions.join(', ')}.`,
    settings.scale !== 1 && `**The workloads were scaled by ${settings.scale}.**`,
    settings.profile && '**The profiler was on, which slows everything.**',
  ]
    .filter(Boolean)
    .join(' ')
}

function targets({ workloads }) {
  const all = workloads.flatMap((workload) => verdicts(workload).map((v) => ({ ...v, workload })))
  const show = (value, unit) => (value === undefined ? '' : format(value, unit))
  const rows = all.map(({ workload, name, unit, value, cpu, limit, met }) => [
    `\`${workload.name}\` ${workload.title}`,
    name,
    show(value, unit),
    show(cpu, unit),
    unit ? show(limit, unit) : String(limit),
    met === undefined ? 'not measured' : met ? 'met' : '**missed**',
  ])
  return [
    `${all.filter(({ met }) => met).length} of ${all.length} targets are met. Lower is better.`,
    table(['Workload', 'Figure', 'Measured', 'By CPU time', 'At most', 'Result'], rows, 2),
  ].join('\n\n')
}

/** For each figure in which we lose, the contender that is furthest ahead. */
function lossesIn(results, workload) {
  return figureNames(workload).flatMap((name) => {
    const ours = medianOf(workload, SUBJECT, name)
    if (ours === undefined || workload.results[SUBJECT].figures[name].unit === 'ratio') return []
    const [best] = Object.keys(workload.results)
      .map((contender) => ({ contender, value: medianOf(workload, contender, name) }))
      .filter(({ value }) => value > 0 && ours / value >= NOTABLE_LOSS)
      .filter(({ value }) => name !== 'heap' || ours - value > HEAP_RESOLUTION)
      .sort((a, b) => a.value - b.value)
    if (!best) return []
    return `${name} ${format(ours / best.value, 'ratio')} ${titleOf(results, best.contender)}'s`
  })
}

function losses(results) {
  const rows = results.workloads
    .map((workload) => [`\`${workload.name}\``, lossesIn(results, workload).join('; ')])
    .filter(([, found]) => found)
  if (rows.length === 0) return 'No contender in this run is ahead by 10% or more.'
  return [
    'Each figure in which a contender is ahead by 10% or more, against the best of them.',
    table(['Workload', 'Our figure'], rows, 2),
  ].join('\n\n')
}

function cell(result, name, isFirst) {
  if (!result || result.status === 'unsupported') return ''
  if (result.status === 'ok') return result.figures[name] ? formatSummary(result.figures[name]) : ''
  if (!isFirst) return ''
  return { timeout: `timeout, ${result.reason}`, failed: '**failed**' }[result.status] ?? 'skipped'
}

function figures(results, workloads) {
  const took = (workload) =>
    Object.keys(workload.results).filter((name) => workload.results[name].status !== 'unsupported')
  const rank = (name) => [BASELINE, SUBJECT].indexOf(name)
  const columns = [...new Set(workloads.flatMap(took))].sort((a, b) => rank(b) - rank(a))
  const rows = workloads.flatMap((workload) => {
    const names = figureNames(workload)
    return (names.length > 0 ? names : ['']).map((name, index) => [
      index === 0 ? `\`${workload.name}\`` : '',
      name,
      ...columns.map((column) => {
        const result = workload.results[column]
        const runs = index === 0 && result?.runs > 0 && result.status === 'ok'
        return (
          cell(result, name, index === 0) +
          (runs ? ` (${result.runs}${result.cold ? ', cold' : ''})` : '')
        )
      }),
    ])
  })
  return table(['Workload', 'Figure', ...columns.map((name) => titleOf(results, name))], rows, 2)
}

export function toMarkdown(results, chartPath) {
  const groups = [...new Set(results.workloads.map(({ group }) => group))]
  return [
    '## Results',
    describeRun(results),
    `![Each contender's figures as multiples of hand-written Yjs's](${chartPath})`,
    '### Targets',
    targets(results),
    '### Where y-jetstream loses',
    losses(results),
    ...groups.flatMap((group) => [
      `### ${group}`,
      figures(
        results,
        results.workloads.filter((workload) => workload.group === group),
      ),
    ]),
  ].join('\n\n')
}
