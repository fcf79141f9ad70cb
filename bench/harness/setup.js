import { execFileSync, execSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('../../', import.meta.url))
const BENCH = join(ROOT, 'bench')
const BUILDS = join(ROOT, 'node_modules/.cache/y-jetstream-bench')
const BUILD_LIFETIME = 6 * 3600_000

export const readJson = (...path) => JSON.parse(fs.readFileSync(join(...path), 'utf8'))

export function versionOf(name) {
  if (name === 'y-jetstream') return readJson(ROOT, 'package.json').version
  const manifest = [BENCH, ROOT]
    .map((folder) => join(folder, 'node_modules', name, 'package.json'))
    .find((path) => fs.existsSync(path))
  return manifest && readJson(manifest).version
}

/** Installs the other engines, which the main install leaves out. */
export function installPeers() {
  const { dependencies } = readJson(BENCH, 'package.json')
  if (Object.entries(dependencies).some(([name, version]) => versionOf(name) !== version)) {
    console.error('Installing the other engines into bench/node_modules...')
    execSync('npm ci --ignore-scripts', { cwd: BENCH, stdio: ['ignore', 2, 2] })
  }
}

function hashOfSources() {
  const hash = createHash('sha256')
  for (const folder of ['src', 'adapters', 'bench/data']) {
    for (const file of fs.readdirSync(join(ROOT, folder), { recursive: true }).sort()) {
      if (/\.tsx?$/.test(file)) hash.update(file).update(fs.readFileSync(join(ROOT, folder, file)))
    }
  }
  return hash.digest('hex').slice(0, 12)
}

function removeOldBuilds() {
  for (const name of fs.readdirSync(BUILDS)) {
    const folder = join(BUILDS, name)
    const age = Date.now() - fs.statSync(folder).mtimeMs
    if (age > BUILD_LIFETIME) fs.rmSync(folder, { recursive: true, force: true })
  }
}

/** Compiles the package as it is published, into a folder that later edits leave alone. */
export function build() {
  fs.mkdirSync(BUILDS, { recursive: true })
  removeOldBuilds()
  const folder = join(BUILDS, hashOfSources())
  const manifest = join(folder, 'package.json')
  if (!fs.existsSync(manifest)) {
    console.error('Building...')
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc')
    const options = ['-p', join(BENCH, 'tsconfig.build.json'), '--outDir', join(folder, 'dist')]
    execFileSync(process.execPath, [tsc, ...options], { stdio: ['ignore', 2, 2] })
    fs.copyFileSync(join(ROOT, 'package.json'), manifest)
  }
  fs.utimesSync(folder, new Date(), new Date())
  return folder
}
