// Runs one workload for one contender.
import { workloadsIn } from '../workloads/index.js'
import { serve } from './child.js'
import { Meter } from './meter.js'
import { Profiler } from './profiler.js'

const TINY = 0.002

let workload, contender, settings, run, profiler
// V8 drops the compiled code of a class when its last instance is collected. A tiny run is kept
// alive, so that the forced collections do not undo the warm-up.
const resident = new Meter()

serve({
  async open(job) {
    workload = (await workloadsIn(job.file)).find(({ name }) => name === job.workload)
    contender = { ...(await import(job.contenderUrl)).default, url: job.contenderUrl }
    settings = job.settings
    if (settings.profile) profiler = new Profiler()
    const supported = workload.needs.every((ability) => ability in contender)
    return { supported, title: contender.title, packageName: contender.packageName }
  },

  fixture: () => workload.fixture(contender, settings),

  async prepare(fixture) {
    if (!workload.once) {
      const runTiny = await workload.prepare(contender, { ...settings, scale: TINY })
      await runTiny(resident)
    }
    run = await workload.prepare(contender, settings, fixture)
  },

  async sample({ warmUp }) {
    const meter = new Meter(warmUp ? undefined : profiler)
    await run(meter)
    return meter.figures
  },

  saveProfile: (prefix) => profiler.save(settings.out, prefix),
})
