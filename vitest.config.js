import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'
import { sourceAliases } from './scripts/source-aliases.js'

export default defineConfig({
  resolve: { alias: sourceAliases },
  test: {
    include: ['test/**/*.test.{ts,tsx}'],
    // The tests that start servers and browsers mostly wait, so there is one worker to spare.
    maxWorkers: availableParallelism() + 1,
    // Loading the source anew for each file would take a fifth of the time.
    isolate: false,
    execArgv: ['--expose-gc'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 10_000, interval: 5 } },
  },
})
