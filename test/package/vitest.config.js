import { defineConfig } from 'vitest/config'

// These install the package outside the checkout, which needs the registry and takes minutes.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    testTimeout: 300_000,
    hookTimeout: 600_000,
    expect: { requireAssertions: true },
  },
})
