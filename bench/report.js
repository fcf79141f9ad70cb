// npm run bench:report -- [results.json...] rewrites the tables and chart of docs/performance.md.
import { join, resolve } from 'node:path'
import { readJson, ROOT } from './harness/setup.js'
import { combine, updatePage } from './report/files.js'

const given = process.argv.slice(2).map((path) => resolve(process.env.INIT_CWD ?? '.', path))
const paths = given.length > 0 ? given : [join(ROOT, 'bench/results/results.json')]

function readResults(path) {
  const results = readJson(path)
  if (results.format !== 1) throw new Error(`${path} is not a results file of npm run bench`)
  return results
}

try {
  await updatePage(combine(paths.map(readResults)), join(ROOT, 'docs/performance.md'))
  console.log('Wrote docs/performance.md and docs/performance.svg')
} catch (error) {
  console.error(error.message)
  process.exitCode = 1
}
