import { setImmediate as nextTask } from 'node:timers/promises'

/** In milliseconds, over all threads: the garbage collector's and the compiler's too. */
export function cpuTime() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

/** What is still reachable, in bytes. It includes buffers and WebAssembly memory. */
export async function heldBytes() {
  for (let pass = 0; pass < 2; pass++) {
    await nextTask()
    globalThis.gc()
  }
  const { heapUsed, external } = process.memoryUsage()
  return heapUsed + external
}

/** Takes the figures of one run of a workload. */
export class Meter {
  /** By name: `{ unit, value }`, and `cpu` for a time. */
  figures = {}
  /** Whatever the measured tasks returned, which therefore lives as long as the meter. */
  held = []
  #profiler

  constructor(profiler) {
    this.#profiler = profiler
  }

  record(name, unit, value, cpu) {
    this.figures[name] = { unit, value, cpu }
  }

  /** Times `task` from a freshly collected heap, and returns its result. */
  async time(name, task) {
    await nextTask()
    globalThis.gc()
    await this.#profiler?.start()
    const cpuStart = cpuTime()
    const start = performance.now()
    const result = await task()
    this.record(name, 'ms', performance.now() - start, cpuTime() - cpuStart)
    await this.#profiler?.stop(name)
    this.held.push(result)
    return result
  }

  /** Records the memory that the result of `task` holds, and returns that result. */
  async heap(name, task) {
    const before = await heldBytes()
    this.held.push(await task())
    this.record(name, 'bytes', (await heldBytes()) - before)
    return this.held.at(-1)
  }

  /** Records one time as a multiple of another. */
  ratio(name, over, under, factor = 1) {
    const [a, b] = [this.figures[over], this.figures[under]]
    this.record(name, 'ratio', (factor * a.value) / b.value, (factor * a.cpu) / b.cpu)
  }
}
