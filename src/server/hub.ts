import { JetstreamError } from '../errors.js'
import { Alarm } from '../sync/clock.js'
import type { Connection } from '../sync/transport.js'
import type { Context } from './context.js'
import { Peer } from './peer/peer.js'
import type { PermitRequest } from './peer/permit.js'
import { refusal } from './refusal.js'
import { Revocations } from './revocations.js'
import { presenceFrame } from './room/relay.js'
import type { Room } from './room/room.js'
import { type Hold, Rooms } from './rooms.js'

// A stock provider drops a connection that is silent for 30 s, and does not count pings.
const HEARTBEAT_INTERVAL = 10_000
const HEARTBEAT = presenceFrame([])
const GOODBYE_TIMEOUT = 2000
const FLUSH_TIMEOUT = 10_000

/** A server without its sockets: the connections, the rooms, and the end of both. */
export class Hub {
  readonly context: Context
  readonly rooms: Rooms
  readonly #peers = new Set<Peer>()
  readonly #heartbeat: Alarm
  readonly #revocations: Revocations
  #closing: Promise<void> | undefined

  constructor(context: Context) {
    this.context = context
    this.rooms = new Rooms(context)
    this.#heartbeat = new Alarm(context.clock)
    this.#revocations = new Revocations(context, (name) => void this.#reauthorizeHere(name))
  }

  accept(request: PermitRequest, connection: Connection): Peer {
    const { metrics } = this.context
    const peer = new Peer(request, connection, this.rooms, this.context)
    if (this.#closing) peer.refuse(refusal('unavailable', 'The server is shutting down'))
    this.#peers.add(peer)
    metrics.connections++
    if (!this.#heartbeat.isSet) {
      this.#heartbeat.repeat(HEARTBEAT_INTERVAL, () =>
        this.#peers.forEach((to) => to.send(HEARTBEAT)),
      )
    }
    void peer.finished.then(() => {
      this.#peers.delete(peer)
      metrics.connections--
      if (this.#peers.size === 0) this.#heartbeat.clear()
    })
    return peer
  }

  /** Resolves once the room is loaded. */
  async hold(name: string): Promise<Hold> {
    if (this.#closing) throw new JetstreamError('server-closed', 'The server is closed')
    const hold = this.rooms.hold(name)
    await hold.room.loaded
    return hold
  }

  async withRoom<T>(name: string, task: (room: Room) => Promise<T>): Promise<T> {
    const { room, release } = await this.hold(name)
    return task(room).finally(release)
  }

  reauthorize(scopeName: string | undefined): Promise<void> {
    this.#revocations.announce(scopeName)
    return this.#reauthorizeHere(scopeName)
  }

  /** Stores and acknowledges what it can, and closes the store and the bus. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  /** Ends everything at once, as the death of the process would. */
  halt(): void {
    const reason = refusal('unavailable', 'The server is shutting down')
    this.#closing ??= Promise.resolve()
    for (const peer of this.#peers) peer.refuse(reason)
    for (const room of this.rooms.all()) room.end(reason)
    this.#heartbeat.clear()
    this.#revocations.close()
  }

  async #reauthorizeHere(scopeName: string | undefined): Promise<void> {
    if (!this.context.authorize) return
    const permits = [...this.context.permits].filter(
      (permit) => scopeName === undefined || permit.scopeName === scopeName,
    )
    await Promise.all(permits.map((permit) => permit.check()))
  }

  async #close(): Promise<void> {
    const { store, bus } = this.context
    await this.#within(GOODBYE_TIMEOUT, this.#settleRooms())

    // Edits may still be on their way, and they arrive before the client's goodbye.
    const peers = [...this.#peers]
    const finished = Promise.all(peers.map((peer) => peer.finished))
    for (const peer of peers) peer.dismiss()
    await this.#within(GOODBYE_TIMEOUT, finished)
    for (const peer of peers) peer.onClose()
    const isStored = await this.#within(
      FLUSH_TIMEOUT,
      finished.then(() => this.#settleRooms()),
    )

    this.halt()
    const released = Promise.all([store.close(), bus?.close()])
    if (isStored) return void (await released)
    await this.#within(GOODBYE_TIMEOUT, released)
    const message = 'The server closed with edits that the store would not take'
    throw new JetstreamError('store-failed', `${message}. None of them was reported as saved`)
  }

  // A room that ends meanwhile has nothing left to wait for.
  #settleRooms(): Promise<unknown> {
    return Promise.allSettled(this.rooms.all().map((room) => room.loaded.then(() => room.settle())))
  }

  /** Whether the task ended in time. */
  #within(milliseconds: number, task: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve) => {
      const cancel = this.context.clock.after(milliseconds, () => resolve(false))
      const done = (): void => {
        cancel()
        resolve(true)
      }
      task.then(done, done)
    })
  }
}
