import { messageOf } from '../../errors.js'
import type { Cancel } from '../../signal.js'
import { Alarm } from '../../sync/clock.js'
import { encodeMessage, type Message } from '../../sync/messages.js'
import type { Connection, Receiver } from '../../sync/transport.js'
import { damaged } from '../../sync/wire.js'
import type { Context } from '../context.js'
import { isRefusal, refusal } from '../refusal.js'
import { isEmptyUpdate } from '../room/admission.js'
import type { Writer } from '../room/relay.js'
import type { Room } from '../room/room.js'
import type { Rooms } from '../rooms.js'
import { Docket, proposalFiling } from './docket.js'
import { Inbox, isWrite, type Write } from './inbox.js'
import { Line } from './line.js'
import { Permit, type PermitRequest } from './permit.js'
import { Seat } from './seat.js'

const GREETING_TIMEOUT = 10_000

interface Place {
  readonly room: Room
  readonly seat: Seat
  readonly docket: Docket
}

/**
 * One connection. It takes the client's messages strictly in order, and none before `authorize`
 * has answered. Edits that arrived before the connection closed are still taken.
 */
export class Peer implements Receiver, Writer {
  /** Resolves when the connection has closed and nothing of it is left to do. */
  readonly finished: Promise<void>
  readonly #context: Context
  readonly #rooms: Rooms
  readonly #line: Line
  readonly #inbox: Inbox
  readonly #permit: Permit
  readonly #greeting: Alarm
  readonly #cleanups: Cancel[] = []
  #place: Place | undefined
  #hasStarted = false
  #isBusy = true
  #hasClosed = false
  #isFinished = false
  /** Whether the room has read the store since the next update was first turned down. */
  #hasCaughtUp = false
  #isResyncing = false
  #sequence: number | null = null

  constructor(request: PermitRequest, connection: Connection, rooms: Rooms, context: Context) {
    this.#context = context
    this.#rooms = rooms
    this.#line = new Line(connection, context)
    this.#inbox = new Inbox(context.limits)
    this.#greeting = new Alarm(context.clock)
    this.#permit = new Permit(context, request, {
      onEnd: (reason) => this.refuse(reason),
      onExpiring: () => {
        if (this.#place?.seat.isSession) this.send(encodeMessage({ kind: 'refresh-token' }))
      },
    })
    this.finished = new Promise((resolve) => this.#cleanups.push(resolve))

    // A session's token is in its first message, so that it is in no URL.
    if (request.token || !context.authorize) this.#hasStarted = true
    else this.#greeting.set(GREETING_TIMEOUT, () => this.#start(undefined))
    this.#guard(() => {
      rooms.checkName(request.scopeName)
      if (this.#hasStarted) this.#start(undefined)
    })
  }

  get author(): Seat | undefined {
    return this.#place?.seat
  }

  onFrame(frame: Uint8Array): void {
    if (this.#isFinished) return
    this.#guard(() => {
      const message = this.#line.read(frame)
      // Presence depends on nothing, and would make every update before it start a round.
      if (message.kind === 'presence' && this.#place?.seat.isSeated) {
        return this.#place.seat.setPresence(message.update)
      }
      this.#inbox.push(message, frame.length)
      if (!this.#hasStarted) this.#start(message.kind === 'hello' ? message.token : undefined)
      this.#pump()
    })
  }

  onClose(): void {
    this.#hasClosed = true
    this.#line.markClosed()
    if (this.#inbox.hasWrites) this.#guard(() => this.#pump())
    else this.#finish()
  }

  send(frame: Uint8Array): void {
    try {
      this.#line.send(frame)
    } catch (error) {
      this.refuse(error)
    }
  }

  /** Asks the client to leave, and goes on taking what it had already sent. */
  dismiss(): void {
    this.#line.close('unavailable', 'The server is shutting down')
  }

  refuse(error: unknown): void {
    if (this.#isFinished) return
    const { logger, metrics } = this.#context
    const { scopeName } = this.#permit
    if (isRefusal(error)) {
      const details = {
        scopeName: scopeName.slice(0, 200),
        code: error.code,
        reason: error.message,
      }
      logger.info(details, 'A connection was refused')
      this.#line.close(error.code, error.message)
    } else {
      logger.error({ scopeName, error: messageOf(error) }, 'A connection failed')
      this.#line.close('unavailable', 'The server could not serve this connection')
    }
    metrics.refusedConnections++
    this.#finish()
  }

  applyUpdates(): void {
    for (let next; !this.#isBusy && isWrite((next = this.#inbox.next));) {
      try {
        if (this.#permit.access === 'write') this.#write(next)
        else this.#inbox.shift()
      } catch (error) {
        if (isRefusal(error)) return this.refuse(error)
        this.refuse(damaged('an update could not be applied'))
        throw error
      }
    }
  }

  afterUpdates(): void {
    if (this.#sequence !== null) this.#place?.seat.acknowledge(this.#sequence)
    this.#sequence = null
  }

  #start(token: string | undefined): void {
    this.#hasStarted = true
    this.#greeting.clear()
    this.#wait(this.#enter(token))
  }

  async #enter(token: string | undefined): Promise<void> {
    await this.#permit.check(token)
    if (this.#isFinished) return
    const { room, release } = this.#rooms.hold(this.#permit.scopeName)
    this.#cleanups.push(
      release,
      room.onEnd.listen((reason) => this.refuse(reason)),
    )
    await room.loaded
    if (this.#isFinished) return
    const seat = new Seat(room, this.#context, this)
    this.#place = { room, seat, docket: new Docket(room, this.#permit, this.#context) }
  }

  #pump(): void {
    for (let next; !this.#isBusy && (next = this.#inbox.next);) {
      const place = this.#place!
      if (isWrite(next)) {
        place.room.relay.offer(this)
        if (this.#inbox.hasOnlyWrites && !this.#hasClosed) return
        place.room.relay.takeIn()
      } else {
        this.#inbox.shift()
        this.#handle(next, place)
      }
    }
    if (this.#hasClosed && !this.#inbox.next) this.#finish()
  }

  #handle(message: Message, { seat, docket }: Place): void {
    switch (message.kind) {
      case 'hello':
        return seat.greet(message)
      case 'step1':
        return this.#wait(seat.sync(message.stateVector, this.#permit.access!))
      case 'presence':
        return seat.setPresence(message.update)
      case 'query-presence':
        return seat.sendPresence()
      case 'propose':
        if (!seat.expect(message.proposal)) return
        return void docket.file(proposalFiling(message.proposal)).then(
          (outcome) => seat.hear([{ id: message.proposal.id, outcome }]),
          (error) => this.refuse(error),
        )
      case 'token':
        return this.#wait(this.#permit.check(message.token))
      default:
        throw damaged(`only a server sends "${message.kind}"`)
    }
  }

  #write(message: Write): void {
    const { room, seat } = this.#place!
    const guarding = isEmptyUpdate(message.update) ? null : room.guardFields()
    if (guarding) return this.#wait(guarding)
    const result = room.admission.admit(message.update)
    if (result !== 'applied' && !this.#hasCaughtUp) {
      // It may build on, or repeat, what another server has stored.
      this.#hasCaughtUp = true
      return this.#wait(room.replica.catchUp())
    }
    this.#hasCaughtUp = false
    this.#inbox.shift()

    if (result === 'applied') {
      if (message.kind === 'edit') this.#sequence = Math.max(this.#sequence ?? 0, message.sequence)
      if (message.kind === 'step2') this.#isResyncing = false
    } else if (result !== 'incomplete') {
      throw result
    } else if (message.kind !== 'update') {
      throw refusal('resync', 'An update builds on changes that the server does not have')
    } else if (!this.#isResyncing) {
      // Stock providers in two tabs share edits directly, so one can overtake the other's.
      this.#isResyncing = true
      seat.requestState()
    }
  }

  /** Takes no further message until the task is done. */
  #wait(task: Promise<void>): void {
    this.#isBusy = true
    task.then(
      () => {
        this.#isBusy = this.#isFinished
        this.#guard(() => this.#pump())
      },
      (error) => this.refuse(error),
    )
  }

  #guard(task: () => void): void {
    try {
      task()
    } catch (error) {
      this.refuse(error)
    }
  }

  #finish(): void {
    if (this.#isFinished) return
    this.#isFinished = this.#isBusy = true
    this.#inbox.clear()
    this.#greeting.clear()
    this.#permit.close()
    this.#place?.seat.leave()
    this.#cleanups.forEach((cleanup) => cleanup())
  }
}
