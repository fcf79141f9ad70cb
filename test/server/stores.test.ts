import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { lmdbStore } from 'y-jetstream/lmdb'
import { memoryStore, storeSuite } from 'y-jetstream/testing'

const fixtures = {
  memoryStore() {
    const store = memoryStore()
    return { open: () => store.reopen() }
  },
  lmdbStore() {
    const folder = mkdtempSync(join(tmpdir(), 'y-jetstream-'))
    return { open: () => lmdbStore(folder), dispose: () => rmSync(folder, { recursive: true }) }
  },
}

describe.each(Object.entries(fixtures))('%s', (_, setup) => {
  for (const { name, run } of storeSuite(setup)) {
    test(name, () => expect(run()).resolves.toBeUndefined())
  }
})
