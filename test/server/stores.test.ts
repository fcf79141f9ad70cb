import { execFile } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { open } from 'lmdb'
import { describe, expect, test } from 'vitest'
import { lmdbStore } from 'y-jetstream/lmdb'
import { memoryStore, storeSuite } from 'y-jetstream/testing'
import { temporaryFolder } from './fixtures.js'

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

test.skipIf(process.platform === 'win32')(
  'lmdbStore rejects what a full disk cannot take, and goes on',
  async () => {
    const script = `
      import { lmdbStore } from './adapters/lmdb/index.ts'
      const store = lmdbStore(process.argv[1])
      const append = (name, bytes) =>
        store.append(name, { epoch: 'e', entries: [{ update: new Uint8Array(bytes) }] })
          .then((head) => head.position, (error) => error.code)
      const results = [await append('a', 10)]
      for (let round = 0; round < 2; round++) {
        results.push(...(await Promise.all([append('a', 5e6), append('b', 5e6)])))
      }
      results.push(await append('a', 10), ...(await store.list()))
      await store.close()
      console.log(results.join())`
    const node = [process.execPath, '--import', 'tsx', '--input-type=module', '--eval', script]
    const limited = ['-c', 'ulimit -f 2000 && exec "$@"', 'sh', ...node, temporaryFolder()]
    const { stdout } = await promisify(execFile)('sh', limited)
    expect(stdout).toBe(`1,${'store-failed,'.repeat(4)}2,a\n`)
  },
)

test('lmdbStore names a folder that it cannot use, and a layout that it cannot read', async () => {
  const folder = temporaryFolder()
  await lmdbStore(folder).close()
  expect(() => lmdbStore(join(folder, 'data.mdb'))).toThrow(/Cannot open a store in .*data.mdb/)
  const root = open({ path: folder, noSubdir: false, overlappingSync: false })
  const meta = root.openDB({ name: 'meta', encoding: 'binary', keyEncoding: 'binary' })
  await meta.put(Buffer.from('layout'), Buffer.of(2))
  await root.close()
  expect(() => lmdbStore(folder)).toThrow(/has layout 2/)
})
