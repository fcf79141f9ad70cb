import { randomBytes } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { JetstreamError, messageOf } from '../../src/errors.js'
import { isNestedDeeperThan, pastLimit, SPARE_BYTES } from '../../src/server/limits.js'
import type { Membership, ProtocolHost } from '../../src/server/protocol.js'
import { isRefusal, refusal } from '../../src/server/refusal.js'
import { Alarm } from '../../src/sync/clock.js'
import { CLOSE_CODES, isFinalClose } from '../../src/sync/close-codes.js'
import { damaged } from '../../src/sync/wire.js'
import type { Dialect } from './dialect.js'
import type { Declarations } from './exposure.js'
import type { FetchRequest, Params, Ping, Request, SyncRequest } from './messages.js'
import { Outbox } from './outbox.js'
import { Subscription } from './subscription.js'
import { DENIED, EXPIRED, type Wire } from './wire.js'

const PING_INTERVAL = 10_000

export interface SessionSettings {
  readonly host: ProtocolHost
  readonly classes: Declarations | undefined
  readonly sessionTimeout: number
  readonly dialect: Dialect
  readonly request: IncomingMessage
  readonly params: Params
  /** Called when the session loses its socket, gets one again, or ends. */
  readonly onChange: (session: Session, state: 'away' | 'connected' | 'ended') => void
}

export function checkParams(params: Params, { limits }: ProtocolHost): void {
  if (!isNestedDeeperThan(params, limits.nesting)) return
  throw refusal('limit-exceeded', pastLimit(limits, 'nesting', 'The params are too deep'))
}

/** Logs why a connection ends, and closes it with the code that makes a client do the right thing. */
export function dismiss(wire: Wire | undefined, error: unknown, host: ProtocolHost): void {
  if (!isRefusal(error)) {
    host.logger.error({ error: messageOf(error) }, 'A Jetstream session failed')
    return wire?.close(EXPIRED, { message: 'The server failed', type: 'server-error' })
  }
  const { code, message } = error
  host.metrics.refusedConnections++
  host.logger.info({ code, reason: message }, 'A connection was refused')
  wire?.close(isFinalClose(CLOSE_CODES[code]) ? DENIED : EXPIRED, { message, type: code })
}

/** An old client's scopes and message counts, which outlive its socket. */
export class Session {
  readonly token = randomBytes(32).toString('hex')
  readonly #settings: SessionSettings
  readonly #host: ProtocolHost
  readonly #outbox: Outbox
  /** By scope index. */
  readonly #scopes: { name: string; subscription: Subscription }[] = []
  readonly #syncs = new Set<Promise<void>>()
  readonly #expiry: Alarm
  readonly #ping: Alarm
  #wire: Wire | undefined
  /** The highest index received. */
  #received = 0
  #unanswered = { count: 0, bytes: 0 }
  /** Resolves when the next request may start. Fetches wait for `authorize`; syncs overlap. */
  #turn: Promise<void> = Promise.resolve()
  #hasEnded = false

  constructor(wire: Wire, settings: SessionSettings) {
    const { host } = settings
    this.#settings = settings
    this.#host = host
    this.#expiry = new Alarm(host.clock)
    this.#ping = new Alarm(host.clock)
    this.#outbox = new Outbox(host, () => {
      const problem = pastLimit(host.limits, 'bufferedBytes', 'Too much is unacknowledged')
      this.#fail(refusal('overloaded', problem))
    })
    this.#adopt(wire)
    const reply = { type: 'SessionCreateReply', index: 0, sessionToken: this.token }
    this.#outbox.resume(wire, JSON.stringify(reply))
  }

  /** Takes a new socket, on which nothing is sent until the client says what it has. */
  resume(wire: Wire): void {
    this.#wire?.close(DENIED, { message: 'The session was resumed elsewhere', type: 'rejected' })
    this.#outbox.suspend()
    this.#adopt(wire)
    this.#settings.onChange(this, 'connected')
  }

  expire(message: string): void {
    this.#wire?.close(EXPIRED, { message })
    this.#end()
  }

  #adopt(wire: Wire): void {
    this.#wire = wire
    wire.listener = {
      onRequest: (request, bytes) => this.#take(request, bytes),
      onDelivered: (index) => this.#outbox.onDelivered(index),
      onFault: (error) => this.#fail(error),
      onClose: () => {
        this.#wire = undefined
        this.#outbox.suspend()
        this.#ping.clear()
        this.#settings.onChange(this, 'away')
      },
    }
    this.#ping.repeat(PING_INTERVAL, () => wire.send([this.#pingMessage(false)]))
    this.#keepAlive()
  }

  #keepAlive(): void {
    this.#expiry.set(this.#settings.sessionTimeout, () => this.expire('The session has expired'))
  }

  #pingMessage(resendMissing: boolean): string {
    return JSON.stringify({ type: 'Ping', index: 0, ack: this.#received, resendMissing })
  }

  #take(request: Request, bytes: number): void {
    this.#keepAlive()
    if (request.type === 'Ping') return this.#takePing(request)
    if (request.type === 'SessionCreate') throw damaged('the session already exists')
    if (request.index !== 0 && request.index <= this.#received) return

    const { limits } = this.#host
    const unanswered = this.#unanswered
    if (unanswered.count >= limits.pendingProposals) {
      throw refusal('overloaded', pastLimit(limits, 'pendingProposals', 'Too much is unanswered'))
    }
    if (unanswered.bytes + bytes > limits.messageBytes + SPARE_BYTES) {
      throw refusal('overloaded', pastLimit(limits, 'messageBytes', 'Too much is waiting'))
    }
    this.#received = Math.max(this.#received, request.index)
    unanswered.count++
    unanswered.bytes += bytes
    const answer = async (task: () => Promise<void>): Promise<void> => {
      if (!this.#hasEnded) await task().catch((error) => this.#fail(error))
      unanswered.count--
      unanswered.bytes -= bytes
    }
    this.#turn = this.#turn.then(() => {
      if (request.type === 'ScopeFetch') return answer(() => this.#fetch(request))
      const sync = answer(() => this.#sync(request, bytes))
      this.#syncs.add(sync)
      void sync.then(() => this.#syncs.delete(sync))
    })
  }

  #takePing({ ack, resendMissing }: Ping): void {
    const outbox = this.#outbox
    if (resendMissing && !outbox.canResumeFrom(ack)) {
      throw refusal('resync', 'The missing messages were acknowledged before')
    }
    if (!outbox.acknowledge(ack)) throw damaged('it acknowledges a message that was never sent')
    if (resendMissing) outbox.resume(this.#wire!, this.#pingMessage(true))
    for (const { subscription } of this.#scopes) subscription.tidy()
  }

  async #sync(request: SyncRequest, bytes: number): Promise<void> {
    const { scopeIndex, fragments, index } = request
    if (scopeIndex in this.#scopes) {
      return this.#scopes[scopeIndex].subscription.receive(request, bytes)
    }
    const error = { message: `No scope has the index ${scopeIndex}`, type: 'scope-index-not-found' }
    const fragmentReplies = fragments.map(() => ({ error }))
    this.#outbox.send({ type: 'ScopeSyncReply', replyTo: index, fragmentReplies })
  }

  async #fetch({ index: replyTo, name, params: own }: FetchRequest): Promise<void> {
    const { request, dialect, classes } = this.#settings
    checkParams(own, this.#host)
    const params = { ...this.#settings.params, ...own }
    const token = typeof params.token === 'string' ? params.token : undefined
    const known = this.#scopes.findIndex((scope) => scope.name === name)
    const scopeIndex = known < 0 ? this.#scopes.length : known
    // The state that a second fetch gets must hold the client's earlier edits.
    if (known >= 0) await Promise.all(this.#syncs)

    const outbox = this.#outbox
    let membership: Membership | undefined
    let subscription: Subscription
    try {
      const asked = { scopeName: name, token, request, params }
      membership = await this.#host.join(asked, (reason) => this.#fail(reason))
      const { clock } = this.#host
      subscription = new Subscription(membership, { scopeIndex, dialect, classes, outbox, clock })
    } catch (error) {
      membership?.leave()
      // The JS client cannot read a refusal that has no scope index.
      const reply = { replyTo, scopeIndex: -1, error: this.#describe(error, name) }
      return outbox.send({ type: 'ScopeFetchReply', ...reply })
    }
    if (this.#hasEnded) return subscription.close()
    this.#scopes.at(scopeIndex)?.subscription.close()
    this.#scopes[scopeIndex] = { name, subscription }
    outbox.send({ type: 'ScopeFetchReply', replyTo, scopeIndex })
    if (!this.#hasEnded) subscription.open()
  }

  /** Why a fetch failed, as far as the client may know. */
  #describe(error: unknown, scopeName: string): { message: string; type: string } {
    const { logger } = this.#host
    if (isRefusal(error) || (error instanceof JetstreamError && error.code === 'no-schema')) {
      logger.info({ scopeName, code: error.code, reason: error.message }, 'A fetch was refused')
      return { message: error.message, type: error.code }
    }
    logger.error({ scopeName, error: messageOf(error) }, 'A Jetstream client cannot be served')
    return { message: 'The server cannot serve this scope', type: 'server-error' }
  }

  #fail(error: unknown): void {
    if (this.#hasEnded) return
    dismiss(this.#wire, error, this.#host)
    this.#end()
  }

  #end(): void {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.#wire = undefined
    this.#outbox.suspend()
    this.#expiry.clear()
    this.#ping.clear()
    for (const { subscription } of this.#scopes) subscription.close()
    this.#settings.onChange(this, 'ended')
  }
}
