export const SUBJECT = 'y-jetstream'
export const BASELINE = 'yjs'

export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b)
  const position = (sorted.length - 1) * share
  const below = sorted[Math.floor(position)]
  return below + (sorted[Math.ceil(position)] - below) * (position % 1)
}

export const median = (values) => quantile(values, 0.5)

/** Half the interquartile range, as a share of the median. */
const spread = (values) =>
  (quantile(values, 0.75) - quantile(values, 0.25)) / 2 / Math.abs(median(values)) || 0

const formatNumber = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })

export function format(value, unit) {
  if (unit === 'ratio') return `${value.toFixed(2)}×`
  if (unit === 'ms' && value >= 1000) return format(value / 1000, 's')
  if (unit !== 'bytes') return `${formatNumber(value)} ${unit}`
  if (Math.abs(value) >= 1e6) return format(value / 1e6, 'MB')
  return Math.abs(value) >= 1e3 ? format(value / 1e3, 'kB') : format(value, 'B')
}

/** A contender's median, or undefined. `series` is `'values'` or `'cpu'`. */
export function medianOf(workload, contender, name, series = 'values') {
  const values = workload.results[contender]?.figures[name]?.[series]
  return values && median(values)
}

export const figureNames = (workload) => [
  ...new Set(Object.values(workload.results).flatMap(({ figures }) => Object.keys(figures))),
]

/** Our figure over the best of `rivals`. It is undefined unless all of them were measured. */
function ratioOf(workload, name, rivals = [BASELINE], series = 'values') {
  const [ours, ...theirs] = [SUBJECT, ...rivals].map((of) => medianOf(workload, of, name, series))
  return [ours, ...theirs].includes(undefined) ? undefined : ours / Math.min(...theirs)
}

/** One for each target. `met` is undefined if a figure that it needs is missing. */
export function verdicts(workload) {
  return Object.entries(workload.targets).map(([name, { ratio, most, rivals }]) => {
    const measure = (series) =>
      ratio ? ratioOf(workload, name, rivals, series) : medianOf(workload, SUBJECT, name, series)
    const value = measure('values')
    const limit = ratio ?? most
    const unit = ratio ? 'ratio' : workload.results[SUBJECT]?.figures[name]?.unit
    const met = value === undefined ? undefined : value <= limit
    return { name, unit, value, cpu: measure('cpu'), limit, met }
  })
}

/** The median, and for a time that was taken several times, its spread. */
export function formatSummary({ unit, values }) {
  const hasSpread = values.length > 1 && unit !== 'bytes'
  return format(median(values), unit) + (hasSpread ? ` ±${(100 * spread(values)).toFixed(0)}%` : '')
}
