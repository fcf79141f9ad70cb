// Runs one server alone, so that the CPU time and memory of this process are the server's.
import { serve } from './child.js'
import { cpuTime, heldBytes } from './meter.js'
import { Profiler } from './profiler.js'

let server, profiler

serve({
  async listen({ contenderUrl, folder }) {
    server = await (await import(contenderUrl)).default.listen(folder)
    return server.url
  },
  cpuTime,
  memory: async () => ({ heap: await heldBytes(), resident: process.memoryUsage.rss() }),
  metrics: () => server.metrics(),
  async startProfile() {
    profiler = new Profiler()
    await profiler.start()
  },
  async saveProfile({ out, prefix }) {
    await profiler.stop('server')
    return profiler.save(out, prefix)
  },
})
