import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { createServer } from 'node:net'
import { PassThrough } from 'node:stream'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import * as Y from 'yjs'
import { Terminal } from '../../adapters/cli/terminal.js'
import { frameClient } from '../jetstream/fixtures.js'
import { stockClient, syncedClient, textOf, type } from '../server/fixtures.js'
import {
  contentOf,
  jsonLines,
  launch,
  open,
  SCHEMA,
  served,
  uuidOf,
  withMachine,
  workplace,
} from './fixtures.js'
import { Part } from './models.js'

const COMMANDS = ['serve', 'watch', 'list', 'inspect', 'export', 'import', 'compact', 'copy']

describe('the command line', () => {
  test('has help for every command', async () => {
    const { stdout, code } = await launch(['--help']).ended
    expect(code).toBe(0)
    for (const name of COMMANDS) {
      expect(stdout).toContain(`\n  ${name} `)
      const help = await launch([name, '--help']).ended
      expect([help.code, help.stdout]).toEqual([0, expect.stringContaining('--json')])
    }
    expect((await launch(['--version']).ended).stdout).toMatch(/^\d+\.\d+\.\d+/)
  })

  test.each([
    [[], {}, 'Usage:'],
    [['exprot'], {}, 'Did you mean export?'],
    [['inspect'], {}, `argument 'scope'. See "y-jetstream inspect --help"`],
    [['export', 'a', '--format', 'xml'], {}, 'json, jsonl, jetstream, yjs'],
    [['import', '..', 'file'], {}, 'cannot be a scope name'],
    [['serve', '--port', '70000'], {}, 'from 0 to 65535'],
    [['serve'], { PORT: 'http' }, 'PORT is invalid'],
    [['serve', '--limit', 'speed=1'], {}, 'There is no limit "speed"'],
    [['serve', '--jetstream'], {}, '--schema'],
    // With no usable store, it could not listen there even if the check were gone.
    [
      ['serve', '--store', ''],
      { HOST: '0.0.0.0', Y_JETSTREAM_ALLOW_ANONYMOUS: '0' },
      '--allow-anonymous',
    ],
  ])('exits with 2 for %j and %j', async (args, env, message) => {
    const place = workplace()
    const result = await launch(args, { env: { ...place.env, PORT: '0', ...env } }).ended
    expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) })
    expect(existsSync(place.store)).toBe(false)
  })

  test('exits with 1 for a failure, which --json gives with its code', async () => {
    const { cli, store } = workplace()
    const { code, stderr } = await cli('--json', 'list')
    expect([code, JSON.parse(stderr).error.code]).toEqual([1, 'no-such-store'])
    expect(existsSync(store)).toBe(false)
  })

  test.each([
    ['list', '--store', 'postgres://ann:hunter2@127.0.0.1:PORT/db'],
    ['list', '--store', 'mysql://ann:hunter2@127.0.0.1:PORT/db'],
    ['list', '--store', 'ann:hunter2@127.0.0.1/db'],
    ['list', '--store', 'host=127.0.0.1 password=hunter2'],
    ['list', '--stor=postgres://ann:hunter2@127.0.0.1:PORT/db'],
    ['serve', '--bus', 'redis:/:hunter2@127.0.0.1:PORT'],
    ['watch', 'a', '--url', 'ws://127.0.0.1:PORT?token=hunter2', '--timeout', '0.05'],
  ])('shows no password for %s %s %s', async (...args) => {
    const rude = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1')
    onTestFinished(() => void rude.close())
    await once(rude, 'listening')
    const aimed = args.map((arg) => arg.replace('PORT', rude.address().port))
    const { code, stderr } = await launch(aimed, { env: { ...workplace().env, PORT: '0' } }).ended
    expect(code).not.toBe(0)
    expect(stderr).toMatch(/^y-jetstream: /)
    expect(stderr).not.toContain('hunter2')
  })

  test('shows progress only once work has taken a second', () => {
    vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
    const stderr = new PassThrough()
    const { progress } = new Terminal({ stderr }, false)
    for (let done = 1; done <= 5; done++) {
      vi.advanceTimersByTime(500)
      progress('Reading', done * 1000, 5000)
    }
    expect(String(stderr.read())).toBe('Reading: 2,000 of 5,000\nReading: 4,000 of 5,000\n')
  })
})

describe('serve', () => {
  test('with no schema stores any document, and keeps it when it is stopped', async () => {
    const env = { ...workplace().env, HOST: 'localhost', PORT: '0' }
    const first = await served([], env)
    const [writer, reader] = [await syncedClient(first), await syncedClient(first)]
    type(writer, 'Hello')
    await expect.poll(() => textOf(reader)).toBe('Hello')
    for (const { provider } of [writer, reader]) provider.destroy()
    expect((await first.stop()).code).toBe(0)
    expect(textOf(await syncedClient(await served([], env)))).toBe('Hello')
  })

  test('with a schema confirms changes and serves Jetstream clients; a flag beats a variable', async () => {
    const env = { ...workplace().env, PORT: 'unused', Y_JETSTREAM_JETSTREAM: '1' }
    const server = await served(['--schema', SCHEMA, '--port', '0', '--path', '/sync'], env)
    const { root, session } = await open(server, 'machine')
    root.price = 5
    await session.saved()

    const old = await frameClient(server)
    await old.create()
    await old.fetch('machine')
    expect((await old.next('ScopeState')).fragments[0].properties.price).toBe(5)
    expect(server.jetstreamUrl).toMatch(/^ws:\/\/127\.0\.0\.1:\d+\/sync\/-\/jetstream$/)
  })

  test('is found by watch through the same variables', async () => {
    const { cli, env } = workplace()
    const shared = { Y_JETSTREAM_PATH: '/sync' }
    const { url } = await served(['--port', '0'], { ...env, ...shared, Y_JETSTREAM_TOKEN: 'a' })
    Object.assign(env, shared, { PORT: new URL(url).port })
    expect((await cli('watch', 'room', '--timeout', '3')).stderr).toContain('Access is denied')
  })

  test('with a token lets in only those who send it, and does not log it', async () => {
    const server = await served(['--port', '0'], {
      ...workplace().env,
      Y_JETSTREAM_TOKEN: 'sesame',
    })
    const refused = stockClient(server, 'room', { params: { token: 'sesam' } })
    expect(await refused.closed).toMatchObject({ code: 4403 })
    await syncedClient(server, 'room', { params: { token: 'sesame' } })
    expect(jsonLines(server.output().stderr)).toMatchObject([
      { level: 'info', code: 'access-denied' },
    ])
    expect(server.output().stderr).not.toContain('sesam')
  })

  test('says what to do about a port in use, or a bad schema module', async () => {
    const { cli, env, write } = workplace()
    const { url } = await served(['--port', '0'], env)
    const errorOf = async (...args) => (await cli('serve', ...args)).stderr
    expect(await errorOf('--port', new URL(url).port)).toContain('Choose another with')
    expect(await errorOf('--schema', 'missing.js')).toContain('does not exist')
    expect(await errorOf('--schema', write('none.mjs', 'export const a = 1'))).toContain(
      'must export root',
    )
    expect(await errorOf('--schema', write('alien.mjs', 'export default class {}'))).toContain(
      'model()',
    )
  })
})

describe('list and inspect', () => {
  test('list names every scope, with no control codes', async () => {
    const { cli, json, server } = await withMachine()
    await server.edit('a\x1b[2J', ({ root }) => void (root.ratio = 1))
    expect((await json('list')).map(({ name }) => name)).toEqual(['a\x1b[2J', 'machine'])
    expect((await cli('list')).stdout).toMatch(/^Scope .*\na\\u001b\[2J +[\d.]+ k?B .*\nmachine /)
  })

  test('inspect counts objects, and finds the bytes', async () => {
    const { cli, json, client } = await withMachine()
    const { root, scope, session } = client
    const heavy = new Part({ name: 'x'.repeat(20_000) })
    root.parts.push(heavy)
    root.parts.remove(heavy)
    root.notes.insert(0, 'y'.repeat(50_000))
    scope.doc.getText('mine').insert(0, 'z'.repeat(10_000))
    for (let step = 0; step < 500; step++) root.set({ ratio: step, serial: step })
    await session.saved()

    const { classes, bytes, fields } = await json('inspect', 'machine')
    expect(classes.map(({ name, objects, removed }) => [name, objects, removed])).toEqual([
      ['Machine', 1, 0],
      ['Part', 3, 2],
      ['Bolt', 1, 0],
    ])
    const thousands = Object.entries(bytes).map(([part, size]) => [
      part,
      Math.floor(size / 5000) * 5,
    ])
    expect(Object.fromEntries(thousands)).toMatchObject({
      objects: 50,
      removed: 20,
      otherTypes: 10,
      history: 10,
    })
    expect(bytes.total).toBe(Y.encodeStateAsUpdate(scope.doc).length)
    expect(fields[0].name).toBe('Machine.notes')
    expect((await cli('inspect', 'machine')).stdout).toMatch(/\nPart +3 +\d+ B +2 +20\.\d kB\n/)
    expect((await cli('inspect', 'other')).stderr).toContain('y-jetstream list')
  })
})

describe('watch', () => {
  async function watching(server, ...args) {
    const command = launch(['watch', 'machine', '--url', server.url, ...args])
    await expect.poll(() => command.output().stderr).toContain('Watching')
    return { ...command, fragments: () => jsonLines(command.output().stdout) }
  }

  test('prints the state and then each change, with no schema, and writes nothing', async () => {
    const { json, server, client } = await withMachine()
    const { root } = client
    const before = await json('list')
    const watcher = await watching(server)
    await expect.poll(() => watcher.fragments().length).toBe(5)
    expect(await json('list')).toEqual(before)

    const changed = (uuid, properties) => ({ type: 'change', uuid, properties })
    const added = new Part({ name: 'new' })
    const steps = [
      [() => (root.lid.weight = 2), [changed(uuidOf(3), { weight: 2 })]],
      [
        () => root.manual.y.get(0).setAttribute('align', 'right'),
        [changed(root.uuid, { manual: [{ attributes: { align: 'right' } }] })],
      ],
      [
        () => root.lid.parts.push(added),
        [changed(uuidOf(3), { parts: [added.uuid] }), { type: 'add', uuid: added.uuid }],
      ],
      [
        () => root.lid.parts.push(root.spares[0]),
        [
          changed(root.uuid, { spares: [] }),
          changed(uuidOf(3), { parts: [added.uuid, uuidOf(4)] }),
        ],
      ],
    ]
    for (const [edit, expected] of steps) {
      const seen = watcher.fragments().length
      edit()
      await expect.poll(() => watcher.fragments().slice(seen)).toMatchObject(expected)
    }
    expect((await watcher.stop()).code).toBe(0)
  })

  test('can skip the state, and fails when the scope is replaced', async () => {
    const { server } = await withMachine()
    const watcher = await watching(server, '--changes-only', '--json')
    await server.compact('machine')
    const { code, stdout, stderr } = await watcher.ended
    expect([code, stdout, jsonLines(stderr).at(-1).error.code]).toEqual([
      1,
      '',
      'document-replaced',
    ])
  })

  test('says what to do when it is refused', async () => {
    const server = await workplace().serve({
      authorize: ({ token }) => token === 'ok' && { access: 'read' },
    })
    expect((await launch(['watch', 'machine', '--url', server.url]).ended).stderr).toContain(
      '--token',
    )
    expect((await watching(server, '--token', 'ok')).output().stderr).toContain('no models so far')
  })
})

describe('compact', () => {
  test('says what it will do to offline peers, and does nothing until it is told to', async () => {
    const { cli, env, json } = await withMachine()
    const before = await json('list')
    const warning = expect.stringMatching(/offline.*no longer merge/)
    expect(await cli('compact', 'machine')).toMatchObject({ code: 2, stderr: warning })
    expect(await cli('compact', 'machine', '--dry-run')).toMatchObject({ code: 0, stdout: warning })
    const answering = (input) => launch(['compact', 'machine'], { env, input, isTTY: true }).ended
    expect(await answering('\n')).toMatchObject({ code: 1, stderr: warning })
    expect((await cli('compact', 'machine', '--yes', '--backups', SCHEMA)).stderr).toContain(
      'for a backup',
    )
    expect(await json('list')).toEqual(before)
    expect((await answering('y\n')).stdout).toContain('Compacted')
  })

  test('keeps the content, and a copy of the old epoch with which offline edits merge', async () => {
    const { json, server, client } = await withMachine()
    const content = contentOf(client)
    const offline = await open(server, 'machine')
    offline.session.disconnect()
    offline.root.title = 'Unsaved'

    const { bytesBefore, bytesAfter, backup } = await json('compact', 'machine', '--yes')
    expect(bytesAfter).toBeLessThan(bytesBefore)
    await expect.poll(() => client.errors).toEqual(['document-replaced'])
    const later = await open(server, 'machine')
    expect(contentOf(later)).toEqual(content)

    await json('import', 'machine', backup, '--replace')
    await expect.poll(() => later.errors).toEqual(['document-replaced'])
    offline.session.connect()
    await offline.session.saved()
    expect((await open(server, 'machine')).root.title).toBe('Unsaved')
  })
})

test('copy moves every scope with its epoch, and can be repeated', async () => {
  const { json, path, store } = await withMachine()
  expect(await json('copy', store, path('other'))).toEqual({ copied: 1, unchanged: 0 })
  expect(await json('copy', store, path('other'))).toEqual({ copied: 0, unchanged: 1 })
  const [{ name, epoch }] = await json('list')
  expect(await json('list', '--store', path('other'))).toMatchObject([{ name, epoch }])
})
