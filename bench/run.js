import { execSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import os from 'node:os'
import { join, resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { runContest } from './harness/contest.js'
import { pace } from './harness/pace.js'
import { installPeers, ROOT, versionOf } from './harness/setup.js'
import { BASELINE, SUBJECT } from './report/figures.js'
import { writeReport } from './report/files.js'
import { describeWorkload } from './report/progress.js'
import { allWorkloads } from './workloads/index.js'

const USAGE = `npm run bench -- [name...] [options]

A name is a workload (B1.4, model/edit) or a family (B1, model, scale, trace, drawing, server).

  --contenders a,b   Only these, such as y-jetstream,yjs
  --data folder      Holds traces/ and drawings/; bench/README.md says where to get them
  --out folder       For the results and profiles (bench/results)
  --list             Print the workloads and contenders
  --profile          Take CPU profiles of the timed sections, and print the costliest functions
  --minutes count    Keep the run to about this long, by shortening the budget and timeout (11)
  --budget seconds   Time to spend on one contender's runs of one workload (0.7)
  --runs count       Exactly this many runs after the warm-up, in place of the budget
  --timeout seconds  Give up on a peer whose one run takes longer (10)
  --scale factor     Shrink the workloads, for a quick trial (1)`

function stop(message) {
  console.error(`${message}\nSee npm run bench -- --help`)
  process.exit(2)
}

function readArguments() {
  const text = { type: 'string' }
  const flag = { type: 'boolean' }
  const options = {
    ...{ contenders: text, data: text, out: text, list: flag, profile: flag, help: flag },
    ...{ minutes: text, budget: text, runs: text, timeout: text, scale: text },
  }
  try {
    return parseArgs({ options, allowPositionals: true })
  } catch (error) {
    stop(error.message)
  }
}

function readSettings(values) {
  const number = (name, fallback) => {
    if (values[name] === undefined) return fallback
    const value = Number(values[name])
    if (value > 0 && Number.isFinite(value)) return value
    stop(`Expected --${name} to be a positive number, got "${values[name]}"`)
  }
  // npm runs a script in the package's folder, and says where the user was.
  const path = (given) => given && resolve(process.env.INIT_CWD ?? '.', given)
  const data = path(values.data)
  if (data && !existsSync(data)) stop(`There is no data folder ${data}`)
  return {
    data,
    out: path(values.out) ?? join(ROOT, 'bench/results'),
    profile: values.profile,
    minutes: number('minutes', 11),
    budget: number('budget', 0.7),
    runs: number('runs'),
    timeout: number('timeout', 10),
    scale: number('scale', 1),
  }
}

function contendersIn(folder) {
  const url = new URL(`${folder}/`, import.meta.url)
  const rank = ({ name }) => [BASELINE, SUBJECT].indexOf(name)
  return readdirSync(url)
    .filter((file) => file.endsWith('.js'))
    .map((file) => ({ name: file.slice(0, -3), url: new URL(file, url).href }))
    .map((contender) => ({ ...contender, isPeer: rank(contender) < 0 }))
    .sort((a, b) => rank(b) - rank(a))
}

function selectWorkloads(workloads, names) {
  const matches = ({ name, onRequest }, wanted) =>
    name === wanted || (!onRequest && name.split(/[./]/)[0] === wanted)
  for (const wanted of names) {
    if (!workloads.some((workload) => matches(workload, wanted))) {
      stop(`There is no workload "${wanted}". --list prints them`)
    }
  }
  return workloads.filter((workload) =>
    names.length > 0 ? names.some((wanted) => matches(workload, wanted)) : !workload.onRequest,
  )
}

/** Pairs each workload with its contenders, and leaves out those whose data is missing. */
function planRun(workloads, wanted, { data }) {
  const plan = []
  for (const workload of workloads) {
    const contenders = contendersIn(workload.folder).filter(
      ({ name }) =>
        ((wanted ?? workload.byDefault)?.includes(name) ?? true) &&
        (workload.only?.includes(name) ?? true),
    )
    if (contenders.length === 0) continue
    if (workload.dataFile && !(data && existsSync(join(data, workload.dataFile)))) {
      console.error(`Skipping ${workload.name}: it needs --data with ${workload.dataFile}`)
    } else plan.push({ workload, contenders })
  }
  return plan
}

function describeRun({ scale, budget, timeout, profile }) {
  let commit
  try {
    const options = { cwd: ROOT, encoding: 'utf8', stdio: 'pipe' }
    commit = execSync('git describe --always --dirty', options).trim()
  } catch {
    // A download of the source has no history.
  }
  const machine = {
    cpu: os.cpus()[0]?.model,
    cores: os.availableParallelism(),
    memory: os.totalmem(),
    system: `${os.type()} ${os.arch()}`,
    node: process.versions.node,
    loadBefore: os.loadavg()[0],
  }
  const settings = { scale, budget, timeout, profile }
  return { format: 1, date: new Date().toISOString(), commit, machine, settings }
}

const { values, positionals } = readArguments()
if (values.help) {
  console.log(USAGE)
  process.exit()
}
const settings = readSettings(values)
await import('./harness/use-build.js')
const workloads = await allWorkloads()
const known = [...new Set(workloads.flatMap((w) => contendersIn(w.folder).map((c) => c.name)))]
if (values.list) {
  for (const { name, title } of workloads) console.log(`${name.padEnd(32)}${title}`)
  console.log(`\nContenders: ${known.join(', ')}`)
  process.exit()
}

const wanted = values.contenders?.split(',')
for (const name of wanted ?? []) {
  if (!known.includes(name)) stop(`There is no contender "${name}". There are ${known.join(', ')}`)
}
const plan = planRun(selectWorkloads(workloads, positionals), wanted, settings)
if (plan.length === 0) stop('Nothing is left to run')
if (plan.some(({ contenders }) => contenders.some(({ isPeer }) => isPeer))) installPeers()

const results = { ...describeRun(settings), contenders: {}, workloads: [] }
mkdirSync(settings.out, { recursive: true })
for (const [index, { workload, contenders }] of plan.entries()) {
  const { name, title, group, targets } = workload
  console.error(`[${index + 1}/${plan.length}, ${process.uptime().toFixed(0)} s] ${name}: ${title}`)
  const entry = { name, title, group, targets, results: {} }
  const paced = pace(settings, plan.slice(index), process.uptime())
  for (const { name, about, result } of await runContest(workload, contenders, paced)) {
    entry.results[name] = result
    if (result.status === 'failed') process.exitCode = 1
    if (about)
      results.contenders[name] = { title: about.title, version: versionOf(about.packageName) }
  }
  console.error(describeWorkload(entry))
  results.workloads.push(entry)
  results.seconds = Math.round(process.uptime())
  writeFileSync(join(settings.out, 'results.json'), JSON.stringify(results))
}
writeReport(results, settings.out)
console.error(`Wrote results.json, results.md and chart.svg to ${settings.out}`)
