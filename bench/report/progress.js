import { figureNames, format, median, spread, verdicts } from './figures.js'

function describeFigure({ unit, values, cpu }) {
  const range =
    values.length > 1 && unit !== 'bytes' ? ` ±${(100 * spread(values)).toFixed(0)}%` : ''
  return `${format(median(values), unit)}${range}${cpu ? ` (CPU ${format(median(cpu), unit)})` : ''}`
}

/** What the terminal shows once a workload has run. */
export function describeWorkload(workload) {
  const lines = []
  for (const [contender, { status, reason, runs, figures }] of Object.entries(workload.results)) {
    const measured = figureNames(workload)
      .filter((name) => name in figures)
      .map((name) => `${name} ${describeFigure(figures[name])}`)
    const outcome = status === 'ok' ? `${measured.join(', ')}; n=${runs}` : status
    lines.push(`  ${contender.padEnd(12)} ${outcome}${reason ? `: ${reason}` : ''}`)
  }
  for (const { name, unit, value, cpu, limit, met } of verdicts(workload)) {
    if (met === undefined) continue
    const measured = format(value, unit) + (cpu ? ` (CPU ${format(cpu, unit)})` : '')
    lines.push(`  => ${name} ${measured}, target ${format(limit, unit)}: ${met ? 'met' : 'MISSED'}`)
  }
  return lines.join('\n')
}
