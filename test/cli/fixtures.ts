import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished } from 'vitest'
import { Scope } from 'y-jetstream'
import { lmdbStore } from 'y-jetstream/lmdb'
import * as Y from 'yjs'
import { run } from '../../adapters/cli/program.js'
import { startServer, temporaryFolder } from '../server/fixtures.js'
import { connect } from '../sync/fixtures.js'
import { Bolt, Machine, models, Part } from './models.js'

export const SCHEMA = fileURLToPath(new URL('./models.ts', import.meta.url))
export const machineSchema = { root: Machine, models }

/** Starts the command in this process. `stop` does what a signal does. */
export function launch(args, { env = {}, input = '', isTTY = false } = {}) {
  const chunks = { stdout: [], stderr: [] }
  const stream = (name) =>
    Object.assign(
      new PassThrough().on('data', (chunk) => chunks[name].push(chunk)),
      { isTTY },
    )
  const stdin = Object.assign(Readable.from([Buffer.from(input)]), { isTTY })
  const stopper = new AbortController()
  const output = () => ({
    bytes: Buffer.concat(chunks.stdout),
    stdout: Buffer.concat(chunks.stdout).toString(),
    stderr: Buffer.concat(chunks.stderr).toString(),
  })
  const ended = run(args, {
    stdin: () => stdin,
    stdout: stream('stdout'),
    stderr: stream('stderr'),
    env,
    untilStopped: () => stopper.signal,
  }).then((code) => ({ code, ...output() }))
  const stop = () => (stopper.abort(), ended)
  onTestFinished(async () => void (await stop()))
  return { ended, output, stop }
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line))

/** A temporary store, and the command run against it. */
export function workplace() {
  const folder = temporaryFolder()
  const store = join(folder, 'store')
  const env = { Y_JETSTREAM_STORE: store }
  const cli = (...args) => launch(args, { env }).ended
  return {
    folder,
    store,
    env,
    cli,
    path: (name) => join(folder, name),
    async json(...args) {
      const { code, stdout, stderr } = await cli(...args, '--json')
      if (code !== 0) throw new Error(stderr)
      return JSON.parse(stdout)
    },
    write(name, content) {
      writeFileSync(join(folder, name), content)
      return join(folder, name)
    },
    serve: (options = {}) => startServer({ store: lmdbStore(store), ...machineSchema, ...options }),
  }
}

export const open = (server, name, schema = machineSchema) =>
  connect(server, { scope: new Scope({ name, ...schema }) })

/** All that a client can read: the fragments, and the formatting that they leave out. */
export const contentOf = ({ scope, root }) => ({
  fragments: scope.toFragments(),
  formatting: root.notes.y.toDelta(),
})

export const uuidOf = (digit) => `${String(digit).repeat(8)}-abcd-4abc-8abc-abcdefabcdef`

/** Gives every field a value, and leaves a removed object, a move and some history behind. */
export async function buildMachine(server, name = 'machine') {
  await server.edit(name, ({ root }) => {
    root.price = 99.5
    root.stock.increment(3)
  })
  const client = await open(server, name)
  const { root } = client
  const [frame, bolt, lid, spare] = [
    new Part({ uuid: uuidOf(1), name: 'frame', weight: 12.5 }),
    new Bolt({ uuid: uuidOf(2), name: 'bolt', metric: false }),
    new Part({ uuid: uuidOf(3), name: 'lid' }),
    new Part({ uuid: uuidOf(4), name: 'spare' }),
  ]
  root.set({
    title: 'Zoë’s "lathe" 🛠 \ud800\n\u2028',
    owner: null,
    ratio: 0.1 + 0.2,
    running: true,
    state: 'used',
    serial: 2 ** 32 - 1,
    built: new Date('1969-12-31T23:59:59.999Z'),
    paint: '#12345678',
    photo: Uint8Array.of(0, 255, 16),
    settings: JSON.parse('{"__proto__":[1,null,{"deep":true}]}'),
  })
  root.starts.increment(2)
  root.tags.replace([])
  root.services.push(new Date(1e12), null)
  root.scans.set('__proto__', Uint8Array.of(1))
  root.parts.push(frame, spare, new Part({ name: 'removed' }))
  root.parts.splice(2, 1)
  root.spares.push(spare)
  root.lid = lid
  frame.parts.push(bolt)
  frame.twin = bolt
  bolt.twin = frame
  root.index.set('main', frame)
  root.notes.insert(5, ' in bold')
  root.notes.y.format(9, 4, { bold: true })
  root.notes.y.insertEmbed(13, { image: 'lathe.png' })
  const paragraph = new Y.XmlElement('paragraph')
  const words = new Y.XmlText()
  root.manual.y.insert(0, [paragraph])
  paragraph.setAttribute('align', 'left')
  paragraph.insert(0, [words])
  words.insert(0, 'Oil it', { em: true })
  await client.session.saved()
  return client
}

export async function withMachine(options = {}) {
  const place = workplace()
  const server = await place.serve(options)
  return { ...place, server, client: await buildMachine(server) }
}

export async function served(args, env) {
  const command = launch(['serve', '--json', ...args], { env })
  await expect.poll(() => command.output().stdout || command.output().stderr).not.toBe('')
  return { ...command, ...JSON.parse(command.output().stdout) }
}
