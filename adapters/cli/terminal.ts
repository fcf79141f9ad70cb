import { once } from 'node:events'
import { createInterface } from 'node:readline'
import type { Readable, Writable } from 'node:stream'
import { buffer } from 'node:stream/consumers'

/** All that the command takes from its process. */
export interface Surroundings {
  readonly stdin: () => Readable & { isTTY?: boolean }
  readonly stdout: Writable & { isTTY?: boolean }
  readonly stderr: Writable & { isTTY?: boolean }
  readonly env: Readonly<Record<string, string | undefined>>
  /** For a command that runs until it is told to stop. */
  readonly untilStopped: () => AbortSignal
}

/** Reports how far long work has come. With no total, `done` is a plain count. */
export type Progress = (task: string, done?: number, total?: number) => void

const PROGRESS_DELAY = 1000
const REDRAW_INTERVAL = 100

/** Keeps names from a document from acting as a terminal's control codes. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (code) => `\\u${code.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

export const quoted = (name: string): string => JSON.stringify(name)

export const formatCount = (count: number): string => count.toLocaleString('en-US')

export function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function formatBytes(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`
  return bytes < 999_950 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`
}

/** The first column is text, and the others are aligned as figures. */
export function formatTable(rows: readonly (readonly string[])[]): string[] {
  const cells = rows.map((row) => row.map(printable))
  const widths = cells[0].map((_, at) =>
    cells.reduce((most, row) => Math.max(most, row[at].length), 0),
  )
  return cells.map((row) =>
    row
      .map((cell, at) => (at === 0 ? cell.padEnd(widths[0]) : cell.padStart(widths[at])))
      .join('  '),
  )
}

/** Results go to standard output. Notes, progress and errors go to standard error. */
export class Terminal {
  readonly #streams: Surroundings
  #nextProgress = Date.now() + PROGRESS_DELAY
  #hasOpenLine = false

  constructor(
    streams: Surroundings,
    readonly isJson: boolean,
  ) {
    this.#streams = streams
  }

  get canAsk(): boolean {
    return !this.isJson && !!this.#streams.stdin().isTTY && !!this.#streams.stderr.isTTY
  }

  get isInteractive(): boolean {
    return !!this.#streams.stdout.isTTY
  }

  untilStopped(): AbortSignal {
    return this.#streams.untilStopped()
  }

  readInput(): Promise<Uint8Array> {
    return buffer(this.#streams.stdin())
  }

  result(data: unknown, lines: readonly string[]): void {
    this.#clearLine()
    const text = this.isJson ? [JSON.stringify(data)] : lines.map(printable)
    this.#streams.stdout.write(text.map((line) => `${line}\n`).join(''))
  }

  /** Writes a command's raw output, as fast as it is read. */
  async write(chunk: string | Uint8Array): Promise<void> {
    const { stdout } = this.#streams
    if (stdout.isTTY) this.#clearLine()
    if (!stdout.write(chunk)) await once(stdout, 'drain')
  }

  /** With `--json` it is one object on one line, like all that goes to standard error. */
  log(data: object, text: string): void {
    this.#clearLine()
    this.#streams.stderr.write(`${this.isJson ? JSON.stringify(data) : printable(text)}\n`)
  }

  note(message: string): void {
    this.log({ note: message }, message)
  }

  warn(message: string): void {
    this.log({ warning: message }, `Warning: ${message}`)
  }

  readonly progress: Progress = (task, done, total) => {
    const now = Date.now()
    if (now < this.#nextProgress) return
    const figures = [done, total].filter((figure) => figure !== undefined).map(formatCount)
    const text = figures.length > 0 ? `${task}: ${figures.join(' of ')}` : `${task}...`
    const redraws = !this.isJson && !!this.#streams.stderr.isTTY
    this.#nextProgress = now + (redraws ? REDRAW_INTERVAL : PROGRESS_DELAY)
    if (!redraws) return this.log({ progress: { task, done, total } }, text)
    this.#clearLine()
    this.#streams.stderr.write(printable(text))
    this.#hasOpenLine = true
  }

  async confirm(question: string): Promise<boolean> {
    this.#clearLine()
    this.#streams.stderr.write(`${question} [y/N] `)
    const lines = createInterface({ input: this.#streams.stdin() })
    for await (const answer of lines) {
      lines.close()
      return /^y(es)?$/i.test(answer.trim())
    }
    return false
  }

  #clearLine(): void {
    if (this.#hasOpenLine) this.#streams.stderr.write('\r\x1b[K')
    this.#hasOpenLine = false
  }
}
