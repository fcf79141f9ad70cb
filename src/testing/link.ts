import { CONNECTION_LOST } from '../sync/close-codes.js'
import type { Connection, Receiver, Transport } from '../sync/transport.js'

/** `up` is towards the server. */
export type Direction = 'up' | 'down'

/** Where a link leads. Null refuses the connection. */
export interface Endpoint {
  accept(request: { scopeName: string }, connection: Connection): Receiver | null
}

interface Pipe {
  readonly endpoint: Endpoint
  readonly client: Receiver
  server: Receiver | null
  isClientOpen: boolean
  isServerOpen: boolean
}

interface Packet {
  readonly pipe: Pipe
  readonly frame?: Uint8Array
  readonly arrive: () => void
}

/** One client's way to a server. Nothing moves on it until the test or the network delivers it. */
export class Link implements Transport {
  /** Where the next connection goes. Change it to play a load balancer. */
  endpoint: Endpoint
  /** A held direction is left alone by the network, and moves only by `deliver`. */
  readonly held: Record<Direction, boolean> = { up: false, down: false }
  readonly #pipes = new Set<Pipe>()
  readonly #queues: Record<Direction, Packet[]> = { up: [], down: [] }
  #isPartitioned = false

  constructor(endpoint: Endpoint) {
    this.endpoint = endpoint
  }

  connect(scopeName: string, client: Receiver & { onOpen(): void }): Connection {
    const { endpoint } = this
    const pipe: Pipe = { endpoint, client, server: null, isClientOpen: true, isServerOpen: true }
    this.#pipes.add(pipe)
    if (this.#isPartitioned) {
      queueMicrotask(() => this.#cut(pipe))
    } else {
      this.#queues.up.push({ pipe, arrive: () => this.#open(pipe, scopeName, client) })
    }
    return {
      send: (frame) => {
        if (!pipe.isClientOpen) return
        this.#queues.up.push({ pipe, frame, arrive: () => pipe.server?.onFrame(frame) })
      },
      close: (code, reason) => {
        if (!pipe.isClientOpen) return
        this.#closeClient(pipe, code, reason)
        queueMicrotask(() => client.onClose(code, reason))
      },
    }
  }

  /** How many frames, openings and closings are on their way. */
  pending(direction: Direction): number {
    return this.#queues[direction].length
  }

  /** Delivers the oldest few, and returns how many there were. */
  deliver(direction: Direction, count = Infinity): number {
    const most = Math.min(count, this.pending(direction))
    for (let done = 0; done < most; done++) this.#queues[direction].shift()?.arrive()
    return most
  }

  /** Makes the oldest frame on its way arrive a second time, after those now behind it. */
  duplicate(direction: Direction): boolean {
    const packet = this.#queues[direction].find(({ frame }) => frame)
    if (packet) this.#queues[direction].push(packet)
    return packet !== undefined
  }

  /** Cuts the open connections, or those to one endpoint. What was on its way is lost. */
  drop(endpoint?: Endpoint): void {
    for (const pipe of [...this.#pipes]) {
      if (!endpoint || pipe.endpoint === endpoint) this.#cut(pipe)
    }
  }

  /** Drops the connections, and lets no new one through until `heal`. */
  partition(): void {
    this.#isPartitioned = true
    this.drop()
  }

  heal(): void {
    this.#isPartitioned = false
  }

  #open(pipe: Pipe, scopeName: string, client: { onOpen(): void }): void {
    const queues = this.#queues
    const toClient = (tell: () => void, frame?: Uint8Array): void => {
      if (!pipe.isServerOpen) return
      queues.down.push({ pipe, frame, arrive: () => void (pipe.isClientOpen && tell()) })
    }
    toClient(() => client.onOpen())
    const connection: Connection = {
      send: (frame) => toClient(() => pipe.client.onFrame(frame), frame),
      close: (code, reason) => {
        toClient(() => {
          this.#closeClient(pipe, code, reason)
          pipe.client.onClose(code, reason)
        })
        pipe.isServerOpen = false
      },
      get bufferedBytes() {
        let bytes = 0
        for (const packet of queues.down)
          if (packet.pipe === pipe) bytes += packet.frame?.length ?? 0
        return bytes
      },
    }
    pipe.server = pipe.endpoint.accept({ scopeName }, connection)
    if (!pipe.server) this.#cut(pipe)
  }

  // The server hears of it after every frame that the client had sent.
  #closeClient(pipe: Pipe, code: number, reason: string): void {
    pipe.isClientOpen = false
    this.#queues.up.push({ pipe, arrive: () => this.#closeServer(pipe, code, reason) })
  }

  #closeServer(pipe: Pipe, code: number, reason: string): void {
    const { server } = pipe
    pipe.server = null
    pipe.isServerOpen = false
    this.#pipes.delete(pipe)
    server?.onClose(code, reason)
  }

  #cut(pipe: Pipe): void {
    for (const direction of ['up', 'down'] as const) {
      this.#queues[direction] = this.#queues[direction].filter((packet) => packet.pipe !== pipe)
    }
    const wasOpen = pipe.isClientOpen
    pipe.isClientOpen = false
    this.#closeServer(pipe, CONNECTION_LOST, '')
    if (wasOpen) pipe.client.onClose(CONNECTION_LOST, '')
  }
}
