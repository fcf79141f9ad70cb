import { Redis } from 'ioredis'
import { messageOf } from '../../src/errors.js'
import type { Bus, BusSubscriber } from '../../src/server/bus.js'
import type { Logger } from '../../src/server/logger.js'
import type { Cancel } from '../../src/signal.js'
import { backoffDelay, systemClock } from '../../src/sync/clock.js'

export interface Settings {
  readonly url: string
  readonly prefix: string
  readonly timeout: number
  readonly logger: Pick<Logger, 'info' | 'warn'>
}

const BACKOFF = { min: 50, max: 1000 }
const CHANNELS_PER_COMMAND = 1000
const MOST_UNSENT_BYTES = 32 * 2 ** 20
const GOODBYE_TIMEOUT = 1000

interface Subscription {
  readonly subscriber: BusSubscriber
}

/**
 * A channel for each topic, over one connection that listens and one that speaks. The bus is up
 * only while both are, so a loss in either direction ends with `onSubscribed`.
 */
export class RedisBus implements Bus {
  readonly #settings: Settings
  readonly #listener: Redis
  readonly #speaker: Redis
  readonly #channels = new Map<string, Set<Subscription>>()
  readonly #heartbeat: NodeJS.Timeout
  /** Settles when the first attempt to connect has ended. Messages wait for that, and no longer. */
  #firstAttempt: Promise<void> | undefined
  #endFirstAttempt!: () => void
  #hasFailed = false
  #wasRefused = false
  #closing: Promise<void> | undefined

  constructor(settings: Settings) {
    this.#settings = settings
    this.#firstAttempt = new Promise((resolve) => {
      this.#endFirstAttempt = () => resolve((this.#firstAttempt = undefined))
    })
    this.#listener = this.#connect()
    this.#speaker = this.#connect()
    this.#listener.on('messageBuffer', (channel: Buffer, message: Buffer) => {
      const subscriptions = this.#channels.get(channel.toString())
      subscriptions?.forEach(({ subscriber }) => subscriber.onMessage(message))
    })
    this.#heartbeat = setInterval(() => this.#beat(), settings.timeout / 2).unref()
  }

  publish(topic: string, message: Uint8Array): void {
    if (this.#closing) return
    // ioredis would send any other kind of byte array as text.
    const bytes = Buffer.from(message.buffer, message.byteOffset, message.length)
    const channel = this.#settings.prefix + topic
    if (this.#firstAttempt) void this.#firstAttempt.then(() => this.#send(channel, bytes))
    else this.#send(channel, bytes)
  }

  subscribe(topic: string, subscriber: BusSubscriber): Cancel {
    if (this.#closing) return () => {}
    const channel = this.#settings.prefix + topic
    const subscription = { subscriber }
    const subscriptions = this.#channels.get(channel) ?? new Set()
    this.#channels.set(channel, subscriptions.add(subscription))
    if (this.#isUp) this.#join([channel], subscription)
    return () => {
      if (!subscriptions.delete(subscription) || subscriptions.size > 0) return
      this.#channels.delete(channel)
      // It fails only with the connection, which ends the subscription too.
      this.#listener.unsubscribe(channel).catch(() => {})
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  get #isUp(): boolean {
    return this.#listener.status === 'ready' && this.#speaker.status === 'ready'
  }

  #connect(): Redis {
    const { url, timeout } = this.#settings
    const connection = new Redis(url, {
      protocol: 2,
      connectionName: 'y-jetstream',
      connectTimeout: timeout,
      socketTimeout: timeout,
      disconnectTimeout: 0,
      retryStrategy: (tries) => backoffDelay(BACKOFF, tries - 1, systemClock),
      enableReadyCheck: false,
      // Old news is of no use, and only our own subscribing tells when it has taken effect.
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
    })
    connection.on('ready', () => this.#resume())
    connection.on('error', (error) => this.#report(error))
    connection.on('close', () => {
      this.#report('The connection was closed')
      this.#endFirstAttempt()
    })
    return connection
  }

  #send(channel: string, bytes: Buffer): void {
    if (this.#speaker.status !== 'ready') return
    const { stream } = this.#speaker
    // Dropping it quietly would leave a gap that nobody makes up for.
    if (stream.writableLength > MOST_UNSENT_BYTES) stream.destroy(new Error('Redis is too slow'))
    else this.#speaker.publish(channel, bytes).catch((error) => this.#refuse(error))
  }

  #resume(): void {
    if (!this.#isUp) return
    this.#wasRefused = false
    this.#endFirstAttempt()
    const channels = [...this.#channels.keys()]
    for (let start = 0; start < channels.length; start += CHANNELS_PER_COMMAND) {
      this.#join(channels.slice(start, start + CHANNELS_PER_COMMAND))
    }
  }

  #join(channels: string[], newcomer?: Subscription): void {
    const confirm = (): void => {
      for (const channel of channels) {
        for (const subscription of [...(this.#channels.get(channel) ?? [])]) {
          if (subscription === (newcomer ?? subscription)) subscription.subscriber.onSubscribed()
        }
      }
    }
    this.#listener.subscribe(...channels).then(confirm, (error) => this.#refuse(error))
  }

  // A connection that died silently shows only when it is asked something.
  #beat(): void {
    if (this.#wasRefused) return this.#resume()
    Promise.all([this.#listener.ping(), this.#speaker.ping()]).then(
      () => {
        if (!this.#hasFailed || this.#wasRefused) return
        this.#hasFailed = false
        this.#settings.logger.info({}, 'Redis is back')
      },
      (error) => this.#report(error),
    )
  }

  /** A command failed. If the connection stays up, the next heartbeat starts afresh. */
  #refuse(error: unknown): void {
    this.#wasRefused = true
    this.#report(error)
  }

  // Only the message is passed on: an ioredis error can hold a command's arguments.
  #report(error: unknown): void {
    if (this.#hasFailed || this.#closing) return
    this.#hasFailed = true
    const reasons: unknown[] = error instanceof AggregateError ? error.errors : [error]
    this.#settings.logger.warn(
      { error: reasons.map(messageOf).join(', ') },
      'Redis failed, so news travels through the store until it is back',
    )
  }

  async #close(): Promise<void> {
    clearInterval(this.#heartbeat)
    for (const subscriptions of this.#channels.values()) subscriptions.clear()
    this.#channels.clear()
    // The answer to a ping follows all that was published before it.
    const sent = Promise.resolve(this.#firstAttempt).then(() => this.#speaker.ping())
    await new Promise((resolve) => {
      const cancel = systemClock.after(GOODBYE_TIMEOUT, () => resolve(null))
      void sent.then(resolve, resolve).then(cancel)
    })
    this.#listener.disconnect()
    this.#speaker.disconnect()
  }
}
