import { parseArgs } from 'node:util'
import { expectedCounts, type Run, run } from './run.js'
import { report, shrink } from './shrink.js'

const USAGE = 'Usage: npm run soak:simulate -- [first seed] [last seed] [--keep-going]'
/** A shorter range may miss a rare outcome by chance. */
const SEEDS_TO_COVER_ALL = 500

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { 'keep-going': { type: 'boolean' } },
})
const [first = 1, last = first + 9999] = positionals.map(Number)
if (!Number.isInteger(first) || !Number.isInteger(last) || last < first) {
  console.error(USAGE)
  process.exit(2)
}

const started = performance.now()
const seconds = () => ((performance.now() - started) / 1000).toFixed(0)
const counted = new Set<string>()
const failures = new Map<string, Run[]>()
let played = 0
for (let seed = first; seed <= last; seed++) {
  const result = await run(seed)
  for (const name of result.counts.keys()) counted.add(name)
  if (++played % 250 === 0) console.log(`${played} seeds in ${seconds()} s`)
  if (!result.failure) continue
  const alike = failures.get(result.failure.kind) ?? []
  failures.set(result.failure.kind, [...alike, result])
  if (alike.length === 0) console.log(report(await shrink(result)))
  if (!values['keep-going']) break
}

for (const [kind, runs] of failures)
  console.log(`${kind}: ${runs.map(({ seed }) => seed).join(' ')}`)
const missed = played < SEEDS_TO_COVER_ALL ? [] : expectedCounts().filter((n) => !counted.has(n))
if (missed.length > 0) console.log(`Never exercised: ${missed.join(', ')}`)
const failed = [...failures.values()].flat().length
console.log(`${played - failed} of ${played} seeds passed in ${seconds()} s`)
process.exitCode = failed + missed.length > 0 ? 1 : 0
