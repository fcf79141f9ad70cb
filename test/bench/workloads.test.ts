import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { afterAll, describe, expect, it } from 'vitest'
import ours from '../../bench/contenders/y-jetstream.js'
import yjs from '../../bench/contenders/yjs.js'
import { Meter } from '../../bench/harness/meter.js'
import { allWorkloads } from '../../bench/workloads/index.js'

const data = mkdtempSync(join(tmpdir(), 'bench-data-'))
afterAll(() => rmSync(data, { recursive: true }))

const typing = {
  txns: [{ patches: [[0, 0, 'cat']] }, { patches: [[0, 1, 'h']] }],
  endContent: 'hat',
}
// Both type at one place, so the result depends on their random client ids.
const together = {
  numAgents: 2,
  txns: [
    { agent: 0, parents: [], patches: [[0, 0, 'at']] },
    { agent: 1, parents: [0], patches: [[0, 0, 'c']] },
    { agent: 0, parents: [0], patches: [[0, 0, 's']] },
  ],
  endContent: 'scat',
}
const element = (id) => ({
  ...{ id, type: 'rectangle', x: 1, y: 2, width: 3, height: 4, angle: 0, opacity: 100 },
  ...{ strokeColor: 'red', backgroundColor: 'blue', fillStyle: 'solid', strokeStyle: 'solid' },
  ...{ strokeWidth: 1, roughness: 1, groupIds: [], seed: 1, version: 1, versionNonce: 1 },
  ...{ isDeleted: false, boundElements: [] },
})
const drawing = { version: 2, libraryItems: [{ name: 'Two', elements: ['a', 'b'].map(element) }] }

function contentOf(file) {
  if (file.startsWith('drawings')) return JSON.stringify(drawing)
  return gzipSync(JSON.stringify(file.includes('friendsforever') ? together : typing))
}

const workloads = (await allWorkloads()).filter(({ folder }) => folder === 'contenders')
for (const folder of ['traces', 'drawings']) mkdirSync(join(data, folder))
for (const { dataFile } of workloads) {
  if (dataFile) writeFileSync(join(data, dataFile), contentOf(dataFile))
}

/** Leaves out the forced collections, which would take most of the time. */
class QuickMeter extends Meter {
  async time(name, task) {
    this.record(name, 'ms', 1, 1)
    return task()
  }

  async heap(name, task) {
    this.record(name, 'bytes', 1)
    return task()
  }
}

async function run(workload, contender) {
  const settings = { data, scale: workload.name.match(/^(B4|trace)/) ? 1 : 0.003 }
  const fixture = await workload.fixture?.(contender, settings)
  const meter = new QuickMeter()
  await (
    await workload.prepare(contender, settings, fixture)
  )(meter)
  return Object.keys(meter.figures)
}

/** Yjs, with some methods of its documents doing nothing. */
function without(...methods) {
  const faulty = { ...yjs }
  for (const kind of ['text', 'numbers', 'map', 'board', 'drawing', 'movable']) {
    const idle = Object.fromEntries(methods.map((method) => [method, () => {}]))
    faulty[kind] = (...args) => ({ ...yjs[kind](...args), ...idle })
  }
  return faulty
}

const named = (name) => workloads.find((workload) => workload.name === name)

describe.each(workloads.map((workload) => [workload.name, workload]))('%s', (_, workload) => {
  it('gives the figures that its targets name', async () => {
    for (const contender of [ours, yjs]) {
      const figures = await run(workload, contender)
      expect(figures).toEqual(expect.arrayContaining(Object.keys(workload.targets)))
      expect(figures).not.toEqual([])
    }
  })

  it('fails a contender that skips the work', async () => {
    const lazy = without('edit', 'set', 'add', 'fill', 'move', 'assign')
    await expect(run(workload, lazy)).rejects.toThrow()
  })
})

describe('the checks', () => {
  it.each([
    ['B1.4', 'apply'],
    ['B1.11', 'apply'],
    ['B2.2', 'applyAll'],
    ['B3.1', 'applyAll'],
    ['B3.5', 'applyAll'],
    ['trace/friendsforever', 'applyAll'],
    ['model/edit', 'apply'],
    ['model/edit', 'observeEach'],
    ['model/move', 'move'],
    ['scale/create-observed', 'observeAll'],
    ['drawing/merge', 'apply'],
  ])('of %s notice when %s does nothing', async (name, method) => {
    await expect(run(named(name), without(method))).rejects.toThrow(/^Wrong result/)
  })

  it('notice concurrent authors who agree on the wrong text', async () => {
    const text = (options) => ({ ...yjs.text(options), read: () => 'cuts' })
    await expect(run(named('trace/friendsforever'), { text })).rejects.toThrow(/the end text/)
  })

  it('notice a document that is stored without its content', async () => {
    const text = (options) => ({ ...yjs.text(options), encode: () => yjs.text().encode() })
    await expect(run(named('B4'), { text })).rejects.toThrow(/the loaded document/)
  })
})
