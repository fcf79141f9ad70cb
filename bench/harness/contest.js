import { Child, Timeout } from './child.js'

const WORKER = new URL('./worker.js', import.meta.url)
const MOST_RUNS = 25
const MOST_WARM_UPS = 3

/** One contender's process, and what it has measured. */
class Entrant {
  result = { status: 'ok', runs: 0, warmUps: 0, figures: {} }
  #child
  #seconds = { warmUp: 0, runs: 0 }
  #finished = false

  constructor(workload, contender, settings) {
    Object.assign(this, { workload, contender, settings })
    // The two that the targets compare are never cut short.
    if (!contender.isPeer || workload.once) return
    this.timeout = settings.timeout
    if (settings.outOfTime) this.result.status = 'skipped'
  }

  /** A failure or a timeout becomes the result, and ends this contender's part only. */
  async attempt(step) {
    if (this.result.status !== 'ok') return
    try {
      await step()
    } catch (error) {
      const status = error instanceof Timeout ? 'timeout' : 'failed'
      Object.assign(this.result, { status, reason: error.message, figures: {} })
      await this.stop()
    }
  }

  async #open() {
    const { workload, contender, settings } = this
    this.#child = new Child(WORKER)
    const job = {
      file: workload.file,
      workload: workload.name,
      contenderUrl: contender.url,
      settings,
    }
    const { supported, ...about } = await this.#child.call('open', job)
    this.about = about
    if (!supported) this.result.status = 'unsupported'
    return supported
  }

  async start() {
    if (!(await this.#open())) return
    let fixture
    if (this.workload.fixture) {
      fixture = await this.#child.call('fixture')
      await this.stop()
      await this.#open()
    }
    await this.#child.call('prepare', fixture, this.timeout && 2 * this.timeout)
  }

  async #sample(phase) {
    const start = performance.now()
    const figures = await this.#child.call('sample', { warmUp: phase === 'warmUp' }, this.timeout)
    this.#seconds[phase] += (performance.now() - start) / 1000
    return figures
  }

  #keep(figures) {
    this.result.runs++
    for (const [name, { unit, value, cpu }] of Object.entries(figures)) {
      const figure = (this.result.figures[name] ??= { unit, values: [] })
      figure.values.push(value)
      if (cpu !== undefined) (figure.cpu ??= []).push(cpu)
    }
  }

  async warmUp() {
    const { budget } = this.settings
    do {
      const figures = await this.#sample('warmUp')
      // A peer this slow has warmed up within the run, and there is no time for another.
      if (this.contender.isPeer && this.#seconds.warmUp > 2 * budget) {
        this.#finished = true
        this.result.cold = this.result.warmUps === 0
        return this.#keep(figures)
      }
    } while (++this.result.warmUps < MOST_WARM_UPS && this.#seconds.warmUp < budget / 3)
  }

  get wantsMore() {
    const { status, runs } = this.result
    const { budget, runs: fixedRuns } = this.settings
    if (status !== 'ok' || this.#finished) return false
    if (this.workload.once) return runs < 1
    if (fixedRuns) return runs < fixedRuns
    const spent = this.#seconds.runs
    if (this.contender.isPeer) return runs < MOST_RUNS && spent < (runs < 3 ? budget : budget / 2)
    return runs < (spent < 4 * budget ? 5 : 3) || (runs < MOST_RUNS && spent < budget)
  }

  async run() {
    this.#keep(await this.#sample('runs'))
  }

  async printProfile() {
    const prefix = `${this.workload.name}-${this.contender.name}`
    console.error(await this.#child.call('saveProfile', prefix))
  }

  stop() {
    return this.#child?.stop()
  }
}

/** The contenders take turns, so that a change in the machine's speed falls on all alike. */
export async function runContest(workload, contenders, settings) {
  const entrants = contenders.map((contender) => new Entrant(workload, contender, settings))
  try {
    await Promise.all(entrants.map((entrant) => entrant.attempt(() => entrant.start())))
    if (!workload.once) {
      for (const entrant of entrants) await entrant.attempt(() => entrant.warmUp())
    }
    for (let round = 0; entrants.some((entrant) => entrant.wantsMore); round++) {
      const due = entrants.filter((entrant) => entrant.wantsMore)
      if (round % 2 === 1) due.reverse()
      for (const entrant of due) await entrant.attempt(() => entrant.run())
    }
    if (settings.profile) {
      for (const entrant of entrants) await entrant.attempt(() => entrant.printProfile())
    }
  } finally {
    await Promise.all(entrants.map((entrant) => entrant.stop()))
  }
  return entrants.map(({ contender, about, result }) => ({ name: contender.name, about, result }))
}
