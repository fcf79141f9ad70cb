import { fileURLToPath } from 'node:url'

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))

/** Resolves the package's own entry points to their source, for Vite and Vitest. */
export const sourceAliases = [
  { find: /^y-jetstream$/, replacement: path('../src/index.ts') },
  { find: /^y-jetstream\/(server|testing)$/, replacement: path('../src/$1/index.ts') },
  { find: /^y-jetstream\/([a-z]+)$/, replacement: path('../adapters/$1/index.ts') },
]
