import { execFile } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { afterAll, describe, expect, it } from 'vitest'

const out = mkdtempSync(join(tmpdir(), 'bench-out-'))
afterAll(() => rmSync(out, { recursive: true }))

const read = (file) => readFileSync(join(out, file), 'utf8')

function bench(...args) {
  const script = fileURLToPath(new URL('../../bench/run.js', import.meta.url))
  return new Promise((resolve) =>
    execFile(process.execPath, [script, '--out', out, ...args], (error, _, log) =>
      resolve({ code: error?.code ?? 0, log }),
    ),
  )
}

describe('npm run bench', () => {
  it('measures the built package, and writes the results, tables and chart', async () => {
    const { code, log } = await bench(
      ...['model/create', 'server/stall', 'B4', '--contenders', 'y-jetstream'],
      ...['--scale', '0.01', '--runs', '2'],
    )
    expect(code, log).toBe(0)
    expect(log).toContain('Skipping B4: it needs --data')
    const [create, stall] = JSON.parse(read('results.json')).workloads
    expect(create.results['y-jetstream'].figures.time.cpu).toHaveLength(2)
    expect(stall.results['y-jetstream'].status).toBe('ok')
    expect(read('results.md')).toContain('**The workloads were scaled by 0.01.**')
    expect(read('chart.svg')).toMatch(/^<svg/)
  }, 120_000)

  it('names a bad argument', async () => {
    const { code, log } = await bench('--runs', 'many')
    expect(code).toBe(2)
    expect(log).toContain('--runs to be a positive number, got "many"')
  })
})
