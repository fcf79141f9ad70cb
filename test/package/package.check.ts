import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { gzipSync } from 'node:zlib'
import { build } from 'vite'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { describeSurface } from './surface.js'

const checkout = fileURLToPath(new URL('../../', import.meta.url))
const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'y-jetstream-package-')))
const app = join(scratch, 'from-tarball')
const { devDependencies } = JSON.parse(readFileSync(join(checkout, 'package.json'), 'utf8'))
const tool = (name) => join(checkout, 'node_modules', '.bin', name)
let tarball

/** Resolves with the output, or rejects with it. */
function run(cwd, command, ...args) {
  return new Promise((resolve, reject) =>
    execFile(command, args, { cwd, timeout: 280_000 }, (error, stdout, stderr) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout + stderr),
    ),
  )
}

async function install(folder, source, ...others) {
  mkdirSync(folder)
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }')
  const pinned = ['yjs', '@types/node', ...others].map((name) => `${name}@${devDependencies[name]}`)
  await run(folder, 'npm', 'install', '--prefer-offline', source, ...pinned)
}

/** The code blocks of a page that are whole modules. */
function examplesOf(page) {
  const blocks = readFileSync(join(checkout, page), 'utf8').matchAll(
    /^```(tsx?)( no-run)?\n(.*?)^```/gms,
  )
  return [...blocks].map(([, extension, noRun, code], index) => ({
    name: `${page.replace(/\W/g, '-')}-${index + 1}`,
    extension,
    runs: !noRun,
    code,
  }))
}

function compile(folder, examples) {
  const files = examples.map(({ name, extension }) => `${name}.${extension}`)
  examples.forEach(({ code }, index) => writeFileSync(join(folder, files[index]), code))
  const options =
    '--strict --declaration --skipLibCheck --module nodenext --target es2023 --jsx react-jsx --types node'
  return run(folder, tool('tsc'), ...options.split(' '), ...files)
}

const pages = [
  'README.md',
  ...readdirSync(join(checkout, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]
const examples = pages.flatMap(examplesOf)

beforeAll(async () => {
  await run(checkout, 'npm', 'pack', '--pack-destination', scratch)
  tarball = join(scratch, readdirSync(scratch)[0])
  const imported = Object.keys(devDependencies).filter((name) =>
    examples.some(({ code }) => code.includes(`from '${name}'`) || code.includes(`from '${name}/`)),
  )
  await install(app, tarball, ...imported, 'react', '@types/react', 'pg', 'ioredis')
})

afterAll(() => rmSync(scratch, { recursive: true, force: true }))

describe('the manual', () => {
  beforeAll(() => compile(app, examples))

  test.each(examples.filter(({ runs }) => runs))('example $name runs', async ({ name }) => {
    await expect(run(app, 'node', `${name}.js`)).resolves.not.toMatch(/Error|Warning/)
  })
})

test("the README's first example compiles and runs when installed from a git URL", async () => {
  const folder = join(scratch, 'from-git')
  await install(folder, `git+${pathToFileURL(checkout)}`)
  const [first] = examplesOf('README.md')
  await compile(folder, [first])
  const printed = [...first.code.matchAll(/console\.log\(.*\) \/\/ (.*)/g)].map(
    ([, line]) => `${line}\n`,
  )
  expect(printed).not.toEqual([])
  expect(await run(folder, 'node', `${first.name}.js`)).toBe(printed.join(''))
})

test.each(['models', 'rest'])(
  'types are inferred, and misuse does not compile: %s',
  async (name) => {
    const code = readFileSync(new URL(`types/${name}.ts`, import.meta.url), 'utf8')
    await expect(compile(app, [{ name: `types-${name}`, extension: 'ts', code }])).resolves.toBe('')
  },
)

test('the public API is the one in api.txt', async () => {
  const surface = describeSurface(join(app, 'node_modules', 'y-jetstream'))
  expect(surface).not.toMatch(/\bany\b/)
  await expect(surface).toMatchFileSnapshot('api.txt')
})

test('publint and attw find nothing', async () => {
  expect(await run(checkout, tool('publint'), 'run', tarball, '--strict')).toContain('All good')
  await run(checkout, tool('attw'), tarball, '--profile', 'esm-only')
})

test('the main entry bundles for a browser, with nothing from Node', async () => {
  writeFileSync(join(app, 'entry.js'), "export * from 'y-jetstream'")
  const [{ output }] = await build({
    root: app,
    configFile: false,
    logLevel: 'error',
    build: {
      write: false,
      lib: { entry: 'entry.js', formats: ['es'] },
      rolldownOptions: { external: ['yjs'], output: { minify: true } },
    },
  })
  console.log(
    `Main entry without Yjs: ${gzipSync(output[0].code).length} bytes, minified and gzipped`,
  )
  expect(output[0].imports).toEqual(['yjs'])
  expect(output[0].moduleIds.filter((id) => /node:|browser-external/.test(id))).toEqual([])
})

describe("beside an app's own Yjs", () => {
  const program = (loadYjs) => `
    const { model, Scope, Session, t } = require('y-jetstream')
    const { createServer } = require('y-jetstream/server')
    const { memoryStore } = require('y-jetstream/testing')
    const { websocket } = require('y-jetstream/websocket')
    async function main() {
      const Y = ${loadYjs}
      console.log(Scope === (await import('y-jetstream')).Scope)
      const scope = new Scope({ name: 'a', root: model('Root', { x: t.int() }), doc: new Y.Doc() })
      const server = await createServer({ port: 0, store: memoryStore() })
      const session = new Session({ transport: websocket(server.url) })
      await session.fetch(scope)
      scope.root.x = 1
      await session.saved()
      await session.close()
      await server.close()
      console.log('saved')
    }
    main().catch((error) => console.log(error.message))`

  test('import and require give one copy of the package and of Yjs', async () => {
    writeFileSync(join(app, 'one.cjs'), program("await import('yjs')"))
    expect(await run(app, 'node', 'one.cjs')).toBe('true\nsaved\n')
  })

  test("a document from Yjs's CommonJS build gets a clear error", async () => {
    writeFileSync(join(app, 'two.cjs'), program("require('yjs')"))
    expect(await run(app, 'node', 'two.cjs')).toContain('only one copy of yjs')
  })
})

test('the command runs from the installed package', async () => {
  expect(await run(app, join(app, 'node_modules', '.bin', 'y-jetstream'), '--help')).toContain(
    'serve',
  )
})

test('the command imports, exports and serves with only the required dependencies', async () => {
  const folder = join(scratch, 'operator')
  await install(folder, tarball)
  const command = join(folder, 'node_modules', '.bin', 'y-jetstream')
  const sample = join(checkout, 'test/formats/exports/1.jsonl')
  await run(folder, command, 'import', 'machine', sample)
  const exported = await run(folder, command, 'export', 'machine', '--format', 'jsonl')
  expect(exported).toBe(readFileSync(sample, 'utf8'))
  const nowhere = `postgres:///db?host=${encodeURIComponent(folder)}`
  await expect(run(folder, command, 'list', '--store', nowhere)).rejects.toThrow('npm install pg')

  const schema = "import { model } from 'y-jetstream'\nexport const root = model('Machine', {})"
  writeFileSync(join(folder, 'models.js'), schema)
  const flags = ['--host', '127.0.0.1', '--port', '0', '--schema', 'models.js']
  const server = spawn(command, ['serve', ...flags], { cwd: folder })
  onTestFinished(() => void server.kill('SIGKILL'))
  expect(String(await once(server.stdout, 'data'))).toMatch(/^Listening on .* with a schema/)
  server.kill('SIGTERM')
  expect(await once(server, 'exit')).toEqual([0, null])
})
