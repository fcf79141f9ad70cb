import { describe, expect, it } from 'vitest'
import { expectedCounts, run } from './run.js'
import { report, shrink } from './shrink.js'

const SEEDS = 40

describe('the simulator', () => {
  it('keeps every invariant through steps of every kind', async () => {
    const counted = new Set()
    for (let seed = 1; seed <= SEEDS; seed++) {
      const result = await run(seed)
      if (result.failure) expect.fail(report(await shrink(result)))
      for (const name of result.counts.keys()) counted.add(name)
    }
    expect(expectedCounts().filter((name) => !counted.has(name))).toEqual([])
  }, 300_000)

  it('plays a seed the same way each time, uuids included', async () => {
    const [first, other, again] = [await run(3), await run(4), await run(3)]
    expect(again).toEqual(first)
    expect(other.outcome).not.toEqual(first.outcome)
  })
})
