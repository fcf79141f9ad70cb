import { messageOf } from '../errors.js'
import type { Cancel } from '../signal.js'
import { damaged, encodeFields, type Field, NO_BYTES, Reader, row } from '../sync/wire.js'
import type { Context } from './context.js'
import type { Batch } from './room/replica.js'
import type { LogEntry } from './store.js'

const NEWS_FORMAT = 1

/** What servers tell each other. None of it has to arrive. */
export type News =
  /** Relayed at once, before it is stored. */
  | { kind: 'update'; epoch: string; sequence: number; update: Uint8Array }
  /** It holds the sender's updates up to `sequence`. */
  | { kind: 'append'; batch: Batch; sequence: number }
  /** The room was replaced, or grew by more than is worth sending. */
  | { kind: 'read-store'; sequence: number }
  | { kind: 'presence'; update: Uint8Array }
  | { kind: 'query-presence' }
  /** An empty name means every scope. */
  | { kind: 'reauthorize'; scopeName: string }

const KINDS = [
  'update',
  'append',
  'read-store',
  'presence',
  'query-presence',
  'reauthorize',
] as const

function fieldsOf(news: News): Field[] {
  switch (news.kind) {
    case 'update':
      return [news.epoch, news.sequence, news.update]
    case 'append': {
      const { head, entries } = news.batch
      const rows = entries.map(({ update, proposal }) =>
        row(update, proposal?.id ?? '', proposal?.outcome ?? NO_BYTES),
      )
      return [news.sequence, head.epoch, head.position, head.version, rows]
    }
    case 'read-store':
      return [news.sequence]
    case 'presence':
      return [news.update]
    case 'query-presence':
      return []
    case 'reauthorize':
      return [news.scopeName]
  }
}

function readEntry(reader: Reader): LogEntry {
  const [update, id, outcome] = [reader.bytes(), reader.string(), reader.bytes()]
  return id ? { update, proposal: { id, outcome } } : { update }
}

function readNews(reader: Reader): News {
  const kind = KINDS.at(reader.uint())
  switch (kind) {
    case 'update':
      return { kind, epoch: reader.string(), sequence: reader.uint(), update: reader.bytes() }
    case 'append': {
      const sequence = reader.uint()
      const head = { epoch: reader.string(), position: reader.uint(), version: reader.uint() }
      return { kind, sequence, batch: { head, entries: reader.list(() => readEntry(reader)) } }
    }
    case 'read-store':
      return { kind, sequence: reader.uint() }
    case 'presence':
      return { kind, update: reader.bytes() }
    case 'query-presence':
      return { kind }
    case 'reauthorize':
      return { kind, scopeName: reader.string() }
    case undefined:
      throw damaged('it is of an unknown kind')
  }
}

export interface NewsListener {
  onNews(news: News, sender: string): void
  onSubscribed(): void
  /** The bus handed back this subscriber's own message, so it did carry it. */
  onEcho?(news: News): void
}

/** One topic of the bus, less this subscriber's own messages. With no bus it does nothing. */
export class Topic {
  readonly #name: string
  readonly #context: Context
  readonly #sender: string
  readonly #unsubscribe: Cancel | undefined

  constructor(name: string, context: Context, listener: NewsListener) {
    this.#name = name
    this.#context = context
    this.#sender = context.clock.random().toString(36).slice(2)
    this.#unsubscribe = context.bus?.subscribe(name, {
      onSubscribed: () => listener.onSubscribed(),
      onMessage: (message) =>
        this.#tolerate(() => {
          const reader = new Reader(message)
          if (reader.uint() !== NEWS_FORMAT) throw damaged('it is in an unknown format')
          const sender = reader.string()
          if (sender !== this.#sender) listener.onNews(readNews(reader), sender)
          else listener.onEcho?.(readNews(reader))
        }),
    })
  }

  publish(news: News): void {
    const { bus } = this.#context
    if (!bus) return
    const fields = [NEWS_FORMAT, this.#sender, KINDS.indexOf(news.kind), ...fieldsOf(news)]
    this.#tolerate(() => bus.publish(this.#name, encodeFields(...fields)))
  }

  close(): void {
    this.#unsubscribe?.()
  }

  // The store makes up for any message that is lost here.
  #tolerate(task: () => void): void {
    try {
      task()
    } catch (error) {
      const details = { topic: this.#name, error: messageOf(error) }
      this.#context.logger.warn(details, 'A message on the bus was dropped')
    }
  }
}
