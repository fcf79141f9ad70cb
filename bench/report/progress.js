import { figureNames, format, formatSummary, median, verdicts } from './figures.js'

const describeFigure = (figure) =>
  formatSummary(figure) + (figure.cpu ? ` (CPU ${format(median(figure.cpu), figure.unit)})` : '')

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
