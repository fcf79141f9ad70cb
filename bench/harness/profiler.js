import { mkdirSync, writeFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'
import { join } from 'node:path'

const LISTED = 22

function labelOf({ functionName, url, lineNumber }) {
  const file = url.replace(/^.*\/(dist|node_modules)\//, '').replace(/^.*\/bench\//, 'bench/')
  return `${functionName || '(anonymous)'} ${file && `${file}:${lineNumber + 1}`}`
}

/** Counts the samples in each function alone, and with its callees. */
function tally({ nodes }, costs) {
  const byId = new Map(nodes.map((node) => [node.id, node]))
  const visit = (node, callers) => {
    if (node.callFrame.url.startsWith('node:inspector')) return 0
    const label = labelOf(node.callFrame)
    const cost = costs.get(label) ?? costs.set(label, { self: 0, total: 0 }).get(label)
    const path = [...callers, label]
    let total = node.hitCount
    for (const id of node.children ?? []) total += visit(byId.get(id), path)
    cost.self += node.hitCount
    if (!callers.includes(label)) cost.total += total
    return total
  }
  visit(nodes[0], [])
}

/** Profiles the timed sections only, and sums each over all runs. */
export class Profiler {
  #session = new Session()
  #sections = new Map()

  constructor() {
    this.#session.connect()
    this.#session.post('Profiler.enable')
    this.#session.post('Profiler.setSamplingInterval', { interval: 250 })
  }

  start() {
    return this.#session.post('Profiler.start')
  }

  async stop(name) {
    const { profile } = await this.#session.post('Profiler.stop')
    const costs = this.#sections.get(name)?.costs ?? new Map()
    tally(profile, costs)
    this.#sections.set(name, { costs, profile })
  }

  /** Writes the last profile of each section, and returns the costliest functions as text. */
  save(folder, prefix) {
    mkdirSync(folder, { recursive: true })
    const lines = []
    for (const [name, { costs, profile }] of this.#sections) {
      const file = join(folder, `${prefix}-${name}.cpuprofile`.replace(/[^\w.-]+/g, '-'))
      writeFileSync(file, JSON.stringify(profile))
      const share = (count) => ((100 * count) / costs.get('(root) ').total).toFixed(1).padStart(6)
      for (const order of ['self', 'total']) {
        lines.push('', `${file}, by ${order} time`, ' self% total%')
        const ranked = [...costs].sort(([, a], [, b]) => b[order] - a[order]).slice(0, LISTED)
        for (const [label, { self, total }] of ranked) {
          lines.push(`${share(self)} ${share(total)}  ${label}`)
        }
      }
    }
    return lines.join('\n')
  }
}
