import { JetstreamError } from '../errors.js'
import type { Model } from '../model/model.js'
import type { Bus } from '../server/bus.js'
import { Hub } from '../server/hub.js'
import { createContext, type EngineOptions } from '../server/options.js'
import { type Operations, operationsOf } from '../server/operations.js'
import type { Store } from '../server/store.js'
import { Session, type SessionOptions } from '../sync/session.js'
import { type Endpoint, Link } from './link.js'
import { type MemoryStore, memoryStore } from './memory-store.js'
import { VirtualClock } from './virtual-clock.js'

// Longer than a session's default backoff and a server's poll, and shorter than a heartbeat.
const QUIET_TIME = 3500
const LONGEST_WAIT = 120_000
const MOST_ROUNDS = 100_000

export interface TestServerOptions<Root extends Model = Model, User = unknown> extends Omit<
  EngineOptions<Root, User>,
  'store' | 'bus' | 'clock'
> {
  /** Called at each start. The default opens the network's own store. */
  readonly store?: () => Store
  /** Called at each start. */
  readonly bus?: () => Bus
}

/** A real server with no sockets. What its methods wait for happens only as the network runs. */
export interface TestServer<Root extends Model = Model>
  extends Omit<Operations<Root>, 'accept'>, Endpoint {
  /** Stops as a killed process does: connections are cut, and what is not stored is lost. */
  crash(): void
  /** Starts again on the same store, after a crash of its own if it is still running. */
  restart(): void
}

const promiseJobs = (): Promise<void> => new Promise((resolve) => setImmediate(resolve))

/**
 * Real sessions and servers, joined in memory. Frames move and time passes only in `flush`,
 * `advance`, `settle` and `until`, or link by link, so a seed and the same calls give the same run.
 * Yjs client ids and uuids are still random, unless the test sets them.
 */
export class Network {
  readonly clock: VirtualClock
  /** The data of every server that names no other store. */
  readonly store: MemoryStore = memoryStore()
  readonly #links: Link[] = []

  constructor(seed: number) {
    this.clock = new VirtualClock(seed)
  }

  startServer<Root extends Model = Model, User = unknown>(
    options: TestServerOptions<Root, User> = {},
  ): TestServer<Root> {
    const start = (): Hub => {
      const store = options.store?.() ?? this.store.reopen()
      return new Hub(createContext({ ...options, store, bus: options.bus?.(), clock: this.clock }))
    }
    let hub = start()
    let isRunning = true
    const operations = (): Operations<Root> => operationsOf(hub)
    const server: TestServer<Root> = {
      accept: (request, connection) => (isRunning ? hub.accept(request, connection) : null),
      edit: (name, change) => operations().edit(name, change),
      compact: (name) => operations().compact(name),
      reauthorize: (name) => operations().reauthorize(name),
      metrics: () => operations().metrics(),
      close: () => hub.close(),
      crash: () => {
        if (!isRunning) return
        isRunning = false
        void hub.context.store.close()
        void hub.context.bus?.close()
        for (const link of this.#links) link.drop(server)
        hub.halt()
      },
      restart: () => {
        server.crash()
        hub = start()
        isRunning = true
      },
    }
    return server
  }

  /** A transport to a server, for a session that is made by hand with this network's clock. */
  link(server: Endpoint): Link {
    const link = new Link(server)
    this.#links.push(link)
    return link
  }

  /** A session on a link of its own. */
  connect(
    server: Endpoint,
    options: Omit<SessionOptions, 'transport' | 'clock'> = {},
  ): { session: Session; link: Link } {
    const link = this.link(server)
    return { session: new Session({ ...options, transport: link, clock: this.clock }), link }
  }

  /** Lets sessions and servers finish what they are doing. No frame moves, and no time passes. */
  idle(): Promise<void> {
    return promiseJobs()
  }

  /** Delivers frames until none is left but those held, with no time passing. True if any moved. */
  async flush(): Promise<boolean> {
    for (let round = 0; round < MOST_ROUNDS; round++) {
      await promiseJobs()
      let delivered = 0
      for (const link of this.#links) {
        if (!link.held.up) delivered += link.deliver('up')
        if (!link.held.down) delivered += link.deliver('down')
      }
      if (delivered === 0) return round > 0
    }
    throw new JetstreamError('network-restless', 'Frames keep coming, with no time passing')
  }

  /** Lets time pass, delivering as it goes. */
  async advance(milliseconds: number): Promise<void> {
    const end = this.clock.now() + milliseconds
    do await this.flush()
    while (this.clock.runNext(end))
  }

  /** Runs until nothing has moved for longer than a reconnection takes. */
  async settle(): Promise<void> {
    const deadline = this.clock.now() + LONGEST_WAIT
    let quietUntil = this.clock.now() + QUIET_TIME
    do {
      if (await this.flush()) quietUntil = this.clock.now() + QUIET_TIME
      if (quietUntil > deadline) {
        throw new JetstreamError('network-restless', 'Frames keep coming, after two minutes')
      }
    } while (this.clock.runNext(quietUntil))
  }

  /** Runs until a promise settles, and gives its result. */
  async until<T>(promise: Promise<T>): Promise<T> {
    let isSettled = false
    const mark = (): boolean => (isSettled = true)
    promise.then(mark, mark)
    const deadline = this.clock.now() + LONGEST_WAIT
    do await this.flush()
    while (!isSettled && this.clock.runNext(deadline))
    if (isSettled) return promise
    throw new JetstreamError('network-stuck', 'The promise is still pending, after two minutes')
  }
}

export function createNetwork({ seed = 1 }: { seed?: number } = {}): Network {
  return new Network(seed)
}
