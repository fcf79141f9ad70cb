import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'vite'
import type { Transport } from 'y-jetstream'
import { websocket } from 'y-jetstream/websocket'
import { sourceAliases } from '../../scripts/source-aliases.js'

const CONNECTION_LOST = 1006
const CACHE = fileURLToPath(new URL('../../node_modules/.cache/', import.meta.url))

/** Rejects, naming what it waited for, if a promise takes too long. */
export async function within<T>(seconds: number, what: string, promise: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Waited ${seconds} s for ${what}`)), seconds * 1000)
  })
  return Promise.race([promise, late]).finally(() => clearTimeout(timer))
}

/**
 * A server in a process of its own, with a data folder that outlives its restarts. Its module is
 * given that folder as its argument, and sends its URL to its parent once it listens.
 */
export class ServerProcess {
  readonly #code: string
  readonly #data = mkdtempSync(join(tmpdir(), 'y-jetstream-soak-'))
  #child: ChildProcess | undefined
  #url: string | undefined

  private constructor(code: string) {
    this.#code = code
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))
    process.once('exit', () => {
      this.#child?.kill('SIGKILL')
      for (const folder of [code, this.#data]) rmSync(folder, { recursive: true, force: true })
    })
  }

  /** Bundles the module, so that a restart compiles nothing. */
  static async of(module: URL): Promise<ServerProcess> {
    mkdirSync(CACHE, { recursive: true })
    const outDir = mkdtempSync(join(CACHE, 'soak-server-'))
    const server = new ServerProcess(outDir)
    await build({
      configFile: false,
      logLevel: 'error',
      resolve: { alias: sourceAliases },
      ssr: { noExternal: true, external: ['lmdb', 'ws', 'pg', 'ioredis'] },
      build: {
        ssr: fileURLToPath(module),
        outDir,
        rolldownOptions: { output: { entryFileNames: 'server.mjs' } },
      },
    })
    return server
  }

  /** Follows the server to each new port, and dials nothing while it is down or `isOpen` is false. */
  transport(isOpen = () => true): Transport {
    return {
      connect: (scopeName, receiver) => {
        if (this.#url && isOpen()) return websocket(this.#url).connect(scopeName, receiver)
        queueMicrotask(() => receiver.onClose(CONNECTION_LOST, ''))
        return { send() {}, close() {} }
      },
    }
  }

  async start(): Promise<void> {
    const child = fork(join(this.#code, 'server.mjs'), [this.#data], { execArgv: [] })
    this.#child = child
    child.once('exit', (code, signal) => {
      if (this.#child === child) throw new Error(`The server ended by itself (${signal ?? code})`)
    })
    const [url] = await within(60, 'the server to start', once(child, 'message'))
    this.#url = url as string
  }

  async kill(): Promise<void> {
    const child = this.#child!
    this.#child = this.#url = undefined
    child.kill('SIGKILL')
    await once(child, 'exit')
  }
}
