import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { describe, expect, test } from 'vitest'
import { model, Scope, t } from 'y-jetstream'
import * as Y from 'yjs'
import { drawingSchema, drawingToSource, loadDrawing } from '../../bench/data/drawing-models.js'
import { drawingNames, readDrawing } from '../../bench/data/drawings.js'
import { syncedClient, textOf, type } from '../server/fixtures.js'
import { connect } from '../sync/fixtures.js'
import {
  contentOf,
  launch,
  machineSchema,
  open,
  SCHEMA,
  uuidOf,
  withMachine,
  workplace,
} from './fixtures.js'
import { Part } from './models.js'

const FORMATS = ['json', 'jsonl', 'jetstream', 'yjs']

describe('export, then import with no schema', () => {
  test.each(FORMATS)('gives an equal scope as %s, beside a running server', async (format) => {
    const { cli, path, server, client: original } = await withMachine()
    const exported = await cli('export', 'machine', '--format', format, '-o', path('out'))
    expect(exported).toMatchObject({ code: 0, stderr: '' })
    const imported = await cli('import', 'copy', path('out'))
    expect(imported).toMatchObject({ code: 0, stdout: 'Imported 5 objects into "copy".\n' })

    expect(contentOf(await open(server, 'copy'))).toEqual(contentOf(original))
    const again = await Promise.all(['machine', 'copy'].map((name) => cli('export', name)))
    expect(JSON.parse(again[1].stdout)).toEqual(JSON.parse(again[0].stdout))
  })

  test('keeps objects owned, and guarded fields guarded', async () => {
    const { cli, env, server } = await withMachine()
    const input = (await cli('export', 'machine')).stdout
    await launch(['import', 'copy', '-'], { env, input }).ended
    const [one, two] = [await open(server, 'copy'), await open(server, 'copy')]

    for (const { session } of [one, two]) session.disconnect()
    one.root.spares.push(one.root.parts[0].parts[0])
    two.root.lid.parts.push(two.root.parts[0].parts[0])
    for (const { session } of [one, two]) session.connect()
    await Promise.all([one.session.saved(), two.session.saved()])
    const { root, scope } = await open(server, 'copy')
    expect(root.spares.length + root.lid.parts.length).toBe(2)
    expect(scope.doc.getMap('jetstream.guarded').toJSON()).toMatchObject({
      'AAAAAAAAgACAAAAAAAAAAA.price:n': 99.5,
    })
  })

  test('survives a client that began to edit before its first sync', async () => {
    const { cli, path, server } = await withMachine()
    await cli('export', 'machine', '-o', path('out.json'))
    await cli('import', 'copy', path('out.json'))
    const scope = new Scope({ name: 'copy', ...machineSchema })
    scope.root.parts.push(new Part({ name: 'offline' }))
    await (await connect(server, { scope })).session.saved()

    const { root } = await open(server, 'copy')
    expect(root.parts.map((part) => part.name).sort()).toEqual(['frame', 'offline'])
    expect([root.state, root.starts.value, [...root.tags]]).toEqual(['used', 7, []])
  })

  test('keeps both values of a field whose type has changed', async () => {
    const { cli, path, serve } = workplace()
    const versions = [t.string(), t.number()].map((size) => ({
      root: model('Box', { size }),
    }))
    const server = await serve({ root: undefined, models: undefined })
    for (const [at, size] of ['large', 3].entries()) {
      const client = await open(server, 'box', versions[at])
      client.root.size = size
      await client.session.saved()
    }
    await cli('export', 'box', '-o', path('box.jsonl'))
    await cli('import', 'copy', path('box.jsonl'))

    const copies = await Promise.all(versions.map((schema) => open(server, 'copy', schema)))
    expect(copies.map(({ root }) => root.size)).toEqual(['large', 3])
  })

  test('carries a plain Yjs document as an update only', async () => {
    const { cli, path, serve } = workplace()
    const server = await serve({ root: undefined, models: undefined })
    type(await syncedClient(server, 'plain'), 'Hello')
    await expect.poll(async () => (await cli('export', 'plain')).stderr).toContain('--format yjs')

    await cli('export', 'plain', '-o', path('plain.yjs'))
    expect((await cli('import', 'copy', path('plain.yjs'))).code).toBe(0)
    expect((await cli('import', 'copy', path('plain.yjs'), '--replace')).code).toBe(0)
    expect(textOf(await syncedClient(server, 'copy'))).toBe('Hello')
  })

  test('gives each real drawing back', { timeout: 120_000 }, async ({ skip }) => {
    const data = process.env.JETSTREAM_DATA
    skip(!data, 'set JETSTREAM_DATA to the folder that holds drawings/ to try them')
    const { cli, path, serve } = workplace()
    const server = await serve(drawingSchema)
    for (const name of drawingNames(data)) {
      const source = readDrawing(data, name)
      await server.edit(name, ({ root }) => loadDrawing(root, source))
      const text = await server.edit(name, (scope) => JSON.stringify(scope.toFragments()))
      // The largest would take too long in every format.
      for (const format of text.length > 1e6 ? ['json'] : FORMATS) {
        await cli('export', name, '--format', format, '-o', path('out'), '--force')
        expect((await cli('import', name + format, path('out'))).code).toBe(0)
        await server.edit(name + format, (scope) => {
          expect(JSON.stringify(scope.toFragments()) === text, `${name} as ${format}`).toBe(true)
          if (format === 'json') expect(drawingToSource(scope.root)).toEqual(source)
        })
      }
    }
  })
})

describe('an export', () => {
  test('is plain fragments to a scope', async () => {
    const { cli, client: original } = await withMachine()
    const scope = new Scope({ name: 'offline', ...machineSchema })
    const fragments = JSON.parse((await cli('export', 'machine')).stdout)
    // Only a server writes these.
    for (const key of ['price', 'stock']) delete fragments[0].properties[key]
    scope.applySyncFragments(fragments, { strict: true })
    expect(scope.toFragments().slice(1)).toEqual(original.scope.toFragments().slice(1))
    expect(scope.root.title).toBe(original.root.title)
  })

  test('as a ScopeState has only flat values in its properties', async () => {
    const { cli } = await withMachine()
    const state = JSON.parse((await cli('export', 'machine', '--format', 'jetstream')).stdout)
    const [{ uuid, properties, extra }] = state.fragments
    expect(state).toMatchObject({ type: 'ScopeState', scopeIndex: 0, rootUUID: uuid })
    expect(
      Object.values(properties)
        .flat()
        .filter((leaf) => leaf && typeof leaf === 'object'),
    ).toEqual([])
    expect(extra.map(({ field }) => field)).toEqual(['settings', 'scans', 'index', 'manual'])
  })

  test('says what it leaves out', async () => {
    const { cli, path, client: original } = await withMachine()
    const { doc } = original.scope
    doc.getMap('mine').set('key', 1)
    doc.getMap('jetstream.fields').set('AAAAAAAAgACAAAAAAAAAAA.ratio:n', 'not a number')
    doc.getArray('AAAAAAAAgACAAAAAAAAAAA.spares:Lr').push(['A'.repeat(22)])
    await original.session.saved()

    const { code, stderr } = await cli('export', 'machine', '-o', path('out.json'))
    expect(code).toBe(0)
    expect(stderr).toMatch(
      /Yjs type "mine".*\n.*damaged value in "Machine.ratio".*\n.*missing object in "Machine.spares"/,
    )
    expect((await cli('import', 'copy', path('out.json'))).code).toBe(0)
  })

  test('overwrites a file only when forced, and leaves nothing behind when it fails', async () => {
    const { cli, folder, path, write } = await withMachine()
    const file = write('out.json', 'precious')
    expect(await cli('export', 'machine', '-o', file)).toMatchObject({ code: 1, stdout: '' })
    expect((await cli('export', 'missing', '-o', file, '--force')).code).toBe(1)
    expect(readFileSync(file, 'utf8')).toBe('precious')
    expect((await cli('export', 'machine', '-o', path('no/such.json'))).stderr).toContain(
      'no such file or folder',
    )
    expect((await cli('export', 'machine', '-o', file, '--force')).code).toBe(0)
    expect(readdirSync(folder).sort()).toEqual(['out.json', 'store'])
  })
})

describe('an import into a scope that exists', () => {
  test('is refused, or saves a backup and ends the old copies', async () => {
    const { cli, json, path, server, client: original } = await withMachine()
    await cli('export', 'machine', '-o', path('earlier.json'))
    original.root.title = 'Later'
    await original.session.saved()

    const refused = await cli('import', 'machine', path('earlier.json'))
    expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('--replace')])
    expect((await open(server, 'machine')).root.title).toBe('Later')
    const { backup } = await json('import', 'machine', path('earlier.json'), '--replace')
    await expect.poll(() => original.errors).toEqual(['document-replaced'])
    expect((await open(server, 'machine')).root.title).toContain('lathe')
    await cli('import', 'saved', backup)
    expect((await open(server, 'saved')).root.title).toBe('Later')
  })

  test('from an earlier update of it starts a new epoch, so later edits cannot return', async () => {
    const { cli, json, path } = await withMachine()
    await cli('export', 'machine', '-o', path('earlier.yjs'))
    const [before] = await json('list')
    const { epoch } = await json('import', 'machine', path('earlier.yjs'), '--replace')
    expect(epoch).not.toBe(before.epoch)
  })
})

describe('an import with a schema', () => {
  test('takes plain fragments, and writes their guarded fields', async () => {
    const { cli, write, server, client: original } = await withMachine()
    const file = write('plain.json', JSON.stringify(original.scope.toFragments()))
    expect((await cli('import', 'copy', file)).stderr).toContain('--schema')
    expect((await cli('import', 'copy', file, '--schema', SCHEMA)).code).toBe(0)
    expect((await open(server, 'copy')).scope.toFragments()).toEqual(original.scope.toFragments())
  })

  test("takes a frame of Jetstream's server, with its root uuid, its nulls and its dates", async () => {
    const { cli, write, serve } = workplace()
    const [rootUUID, part] = [uuidOf(7), uuidOf(8)]
    const properties = {
      name: 'Old',
      owner: null,
      built: 1500000000.5,
      services: ['2017-07-14T02:40:00.500Z'],
      parts: [part],
      notes: 'Hi',
    }
    const formatting = { notes: [{ insert: 'Hi', attributes: { bold: true } }] }
    const fragments = [
      { type: 'change', uuid: rootUUID, clsName: 'Machine', properties, formatting },
      { type: 'add', uuid: part, clsName: 'Part', properties: { name: null, weight: 2 } },
      { type: 'add', uuid: uuidOf(9), clsName: 'Part' },
    ]
    const file = write('state.json', JSON.stringify([{ type: 'ScopeState', rootUUID, fragments }]))
    const { code, stderr } = await cli('import', 'old', file, '--schema', SCHEMA)
    expect([code, stderr]).toEqual([0, 'Warning: Left out 1 object that the root does not reach\n'])

    const { root } = await open(await serve(), 'old')
    const when = new Date(1500000000500)
    expect([root.title, root.owner, root.built, ...root.services]).toEqual([
      'Old',
      null,
      when,
      when,
    ])
    expect(root.parts[0].toJSON()).toMatchObject({ name: 'part', weight: 2 })
    expect(root.notes.y.toDelta()).toEqual(formatting.notes)
  })

  test('makes a scope of a root that has only its defaults', async () => {
    const { cli, json, write } = workplace()
    const file = write(
      'bare.json',
      JSON.stringify([{ type: 'change', uuid: uuidOf(7), clsName: 'Machine' }]),
    )
    await cli('import', 'bare', file, '--schema', SCHEMA)
    expect((await json('export', 'bare'))[0].properties.name).toBe('Untitled')
  })
})

describe('the exports of the first release', () => {
  const folder = new URL('../formats/exports/', import.meta.url)

  test.each(['1.json', '1.jsonl', '1.jetstream.json', '1.yjs'])(
    '%s still imports',
    async (name) => {
      const { cli, server, client: original } = await withMachine()
      const file = fileURLToPath(new URL(name, folder))
      expect(await cli('import', 'copy', file, '--schema', SCHEMA)).toMatchObject({ code: 0 })
      expect(contentOf(await open(server, 'copy'))).toEqual(contentOf(original))
    },
  )
})

test('a Yjs update that is damaged or partial is refused', async () => {
  const { cli, store, write } = workplace()
  const doc = new Y.Doc()
  doc.getText('text').insert(0, 'first')
  const [whole, vector] = [Y.encodeStateAsUpdate(doc), Y.encodeStateVector(doc)]
  doc.getText('text').insert(5, 'second')
  const errorOf = async (bytes) => (await cli('import', 'x', write('x.yjs', bytes))).stderr

  expect(await errorOf(whole.subarray(0, -4))).toContain('nor a whole Yjs update')
  expect(await errorOf(Y.encodeStateAsUpdate(doc, vector))).toContain('builds on others')
  expect(existsSync(store)).toBe(false)
})
