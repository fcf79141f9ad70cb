import { fork } from 'node:child_process'

const USE_BUILD = new URL('./use-build.js', import.meta.url).href

export class Timeout extends Error {}

/** A process that answers one call at a time, with the methods that it gave to `serve`. */
export class Child {
  #process
  #pending
  #closed

  constructor(moduleUrl) {
    this.#process = fork(moduleUrl, {
      execArgv: ['--expose-gc', '--max-old-space-size=4096', '--import', USE_BUILD],
      serialization: 'advanced',
      stdio: ['ignore', 2, 2, 'ipc'],
    })
    this.#process.on('message', ({ result, error }) => {
      if (error === undefined) this.#pending.resolve(result)
      else this.#pending.reject(new Error(error))
    })
    this.#process.on('error', (error) => this.#pending?.reject(error))
    this.#closed = new Promise((resolve) => {
      this.#process.on('exit', (code, signal) => {
        this.#pending?.reject(new Error(`The process ended with ${signal ?? `code ${code}`}`))
        resolve()
      })
    })
  }

  call(method, argument, seconds = 3600) {
    let timer
    return new Promise((resolve, reject) => {
      this.#pending = { resolve, reject }
      timer = setTimeout(
        () => reject(new Timeout(`over ${Number(seconds.toPrecision(2))} s`)),
        seconds * 1000,
      )
      this.#process.send({ method, argument })
    }).finally(() => clearTimeout(timer))
  }

  stop() {
    this.#process.kill('SIGKILL')
    return this.#closed
  }
}

export function serve(methods) {
  process.on('disconnect', () => process.exit())
  process.on('message', async ({ method, argument }) => {
    try {
      process.send({ result: await methods[method](argument) })
    } catch (error) {
      process.send({ error: String(error?.stack ?? error) })
    }
  })
}
