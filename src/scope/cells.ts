import * as Y from 'yjs'
import { seedClient } from '../document/containers.js'
import type { DocumentReader } from '../document/reader.js'
import type { StoredField } from '../schema/kinds.js'

/** A Yjs client id, the id of an unconfirmed insert, or `INITIAL`. */
export type Source = number | string
/** Names one element of a sequence, wherever other edits move it. */
export type Anchor = readonly [source: Source, clock: number]
export type Span = readonly [source: Source, clock: number, length: number]

/** The content that a field was made with, which has no Yjs ids until it is written. */
const INITIAL = ''
const ENDLESS = 2 ** 40

interface Run {
  readonly source: Source
  readonly clock: number
  length: number
  live: boolean
}

/** The identities of a sequence's elements, deleted ones too: it converts positions to anchors. */
class Cells {
  #runs: Run[] = [{ source: INITIAL, clock: 0, length: ENDLESS, live: true }]
  #initial: Anchor = [INITIAL, 0]

  constructor(reader: DocumentReader, id: string, field: StoredField) {
    const container = reader.container(id, field)
    if (!container) return
    this.#runs = Y.getTypeChildren(container).map(({ id, length, deleted, countable }) => ({
      source: id.client,
      clock: id.clock,
      length,
      live: countable && !deleted,
    }))
    // A nested container is filled straight after it is made. Yjs has no public way to get its id.
    const nested = container._item?.id
    this.#initial = nested
      ? [nested.client, nested.clock + 1]
      : [seedClient(id + field.suffix, field, [reader.initialContent(id, field)]), 0]
  }

  /** The element before `index`; then, if that may never be confirmed, the last that already is. */
  anchorsAt(index: number): Anchor[] {
    const lastOf = (run: Run): Anchor => [run.source, run.clock + run.length - 1]
    const end = this.#cutAt(index)
    const before = this.#runs.slice(0, end)
    const confirmed = before.findLast(
      (run) => typeof run.source === 'number' || run.source === INITIAL,
    )
    return [...new Set([before.at(-1), confirmed])].flatMap((run) => (run ? [lastOf(run)] : []))
  }

  spansAt(index: number, count: number): Span[] {
    const start = this.#cutAt(index)
    const end = this.#cutAt(index + count)
    const runs = this.#runs.slice(start, end).filter((run) => run.live)
    return runs.map(({ source, clock, length }) => [source, clock, length])
  }

  /** Inserts after the first anchor that exists, else at the start. Returns the index. */
  insertAfter(anchors: readonly Anchor[], source: Source, length: number): number {
    let position = 0
    for (const anchor of anchors) {
      const run = this.#isolate([...anchor, 1]).at(0)
      position = run ? this.#runs.indexOf(run) + 1 : 0
      if (run) break
    }
    this.#runs.splice(position, 0, { source, clock: 0, length, live: true })
    return this.#indexOf(position)
  }

  insertAt(index: number, source: Source, length: number): void {
    const position = this.#cutAt(index)
    this.#runs.splice(position, 0, { source, clock: 0, length, live: true })
  }

  /** Deletes what is left of a span. Returns the index and count of each piece, to apply in order. */
  delete(span: Span): [index: number, count: number][] {
    const live = this.#isolate(span).filter((run) => run.live)
    return live.map((run) => {
      run.live = false
      return [this.#indexOf(this.#runs.indexOf(run)), run.length]
    })
  }

  #indexOf(position: number): number {
    let index = 0
    for (let at = 0; at < position; at++) if (this.#runs[at].live) index += this.#runs[at].length
    return index
  }

  #split(position: number, offset: number): void {
    const run = this.#runs[position]
    if (offset <= 0 || offset >= run.length) return
    this.#runs.splice(position + 1, 0, {
      ...run,
      clock: run.clock + offset,
      length: run.length - offset,
    })
    run.length = offset
  }

  /** Makes a boundary after `index` live elements, and returns the position of the run after it. */
  #cutAt(index: number): number {
    let position = 0
    for (let remaining = index; remaining > 0 && position < this.#runs.length; position++) {
      if (!this.#runs[position].live) continue
      this.#split(position, remaining)
      remaining -= this.#runs[position].length
    }
    return position
  }

  /** Splits runs so that the span is made of whole ones, and returns those. */
  #isolate([given, offset, length]: Span): Run[] {
    const [source, base] = given === INITIAL ? this.#initial : [given, 0]
    const start = base + offset
    const inside: Run[] = []
    for (let position = 0; position < this.#runs.length; position++) {
      const run = this.#runs[position]
      if (run.source !== source) continue
      this.#split(position, start - run.clock)
      if (run.clock < start || run.clock >= start + length) continue
      this.#split(position, start + length - run.clock)
      inside.push(run)
    }
    return inside
  }
}

/** The cells of each sequence that a series of operations has touched. */
export class CellCache {
  readonly #cells = new Map<string, Cells>()
  readonly #reader: DocumentReader

  constructor(reader: DocumentReader) {
    this.#reader = reader
  }

  of(id: string, field: StoredField): Cells {
    let cells = this.#cells.get(id + field.suffix)
    if (!cells) this.#cells.set(id + field.suffix, (cells = new Cells(this.#reader, id, field)))
    return cells
  }

  clear(): void {
    if (this.#cells.size > 0) this.#cells.clear()
  }
}
