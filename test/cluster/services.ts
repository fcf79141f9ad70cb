// Throwaway PostgreSQL and Redis servers, each on a free loopback port in a temporary folder.
import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { promisify } from 'node:util'
import pg from 'pg'

export const PASSWORD = 's3cret/p@ss'
const DEBIAN_POSTGRES = '/usr/lib/postgresql'
const START_TIMEOUT = 60_000

function find(program, otherFolders = []) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), ...otherFolders]
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path))
}

const debianFolders = (existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [])
  .sort((a, b) => b - a)
  .map((version) => join(DEBIAN_POSTGRES, version, 'bin'))
const programs = {
  postgresql: find('postgres', debianFolders),
  'redis-server': find('redis-server'),
}

/** Those of these Debian packages that are not installed. */
export const missing = (...packages) => packages.filter((name) => !programs[name])

export function requireServices(...packages) {
  const names = missing(...packages).join(' ')
  if (names) throw new Error(`Not installed. On Debian: apt-get install ${names}`)
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}

/** A program that can be stopped and started again. It does not outlive this process's exit. */
export function daemon(program, args, { ready, lastSignal = 'SIGKILL', ...options }) {
  let child
  let ended = Promise.resolve()
  const kill = () => child.kill(lastSignal)
  const self = {
    /** The end of what it has printed. */
    output: '',
    get pid() {
      return child.pid
    },
    start() {
      child = spawn(program, args, { ...options, stdio: ['pipe', 'pipe', 'pipe'] })
      process.once('exit', kill)
      ended = new Promise((resolve) => child.once('close', resolve))
      void ended.then(() => process.off('exit', kill))
      let printed = ''
      return new Promise((resolve, reject) => {
        const timer = setTimeout(kill, START_TIMEOUT)
        const hear = (chunk) => {
          printed = (printed + chunk).slice(-4000)
          self.output = (self.output + chunk).slice(-1_000_000)
          if (ready.test(printed)) resolve(clearTimeout(timer))
        }
        child.stdout.on('data', hear)
        child.stderr.on('data', hear)
        child.once('error', reject)
        void ended.then(() => {
          clearTimeout(timer)
          reject(new Error(`${program} did not start:\n${printed}`))
        })
      })
    },
    async stop(signal = lastSignal) {
      child.kill(signal)
      await ended
    },
  }
  return self
}

function disposable(service, folder, details) {
  const dispose = async () => {
    await service.stop()
    rmSync(folder, { recursive: true, force: true })
  }
  return Object.assign(service, details, { dispose })
}

// PostgreSQL refuses to run as root.
function unprivileged(folder) {
  if (process.getuid?.() !== 0) return {}
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])))
  chownSync(folder, uid, gid)
  return { uid, gid }
}

export async function sql(url, text, values) {
  const client = new pg.Client(url)
  await client.connect()
  return (await client.query(text, values).finally(() => client.end())).rows
}

/** `stop()` ends it as a crash would, with no checkpoint, and `stop('SIGINT')` in good order. */
export async function startPostgres() {
  requireServices('postgresql')
  const tool = (name) => join(dirname(realpathSync(programs.postgresql)), name)
  const folder = mkdtempSync(join(tmpdir(), 'y-jetstream-postgres-'))
  const [data, passwordFile] = [join(folder, 'data'), join(folder, 'password')]
  const options = { ...unprivileged(folder), cwd: folder }
  writeFileSync(passwordFile, PASSWORD, { mode: 0o644 })
  const flags = '--username=tester --auth=scram-sha-256 --encoding=UTF8 --no-locale --no-sync'
  const initial = ['-D', data, `--pwfile=${passwordFile}`, ...flags.split(' ')]
  await promisify(execFile)(tool('initdb'), initial, options)

  const port = await freePort()
  const args = ['-D', data, '-h', '127.0.0.1', '-p', `${port}`, '-k', '']
  const ready = /ready to accept connections/
  const service = daemon(tool('postgres'), args, { ...options, ready, lastSignal: 'SIGQUIT' })
  await service.start()
  const urlAt = (at, database = 'postgres') =>
    `postgres://tester:${encodeURIComponent(PASSWORD)}@127.0.0.1:${at}/${database}`
  return disposable(service, folder, { port, url: urlAt(port), urlAt, tool })
}

export async function startRedis() {
  requireServices('redis-server')
  const folder = mkdtempSync(join(tmpdir(), 'y-jetstream-redis-'))
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--requirepass', PASSWORD]
  const ready = /Ready to accept connections/
  const service = daemon(programs['redis-server'], args, { cwd: folder, ready })
  await service.start()
  const urlAt = (at) => `redis://:${encodeURIComponent(PASSWORD)}@127.0.0.1:${at}`
  return disposable(service, folder, { port, url: urlAt(port), urlAt })
}
