import { defineConfig } from 'vitest/config'

// These build the package and install it elsewhere, which needs the registry and takes minutes.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    testTimeout: 300_000,
    hookTimeout: 600_000,
    expect: { requireAssertions: true },
  },
})
