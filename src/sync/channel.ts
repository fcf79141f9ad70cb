import * as Y from 'yjs'
import { readEpoch } from '../document/format.js'
import { JetstreamError, messageOf } from '../errors.js'
import type { Access, ScopeLink } from '../scope/link.js'
import type { Cancel } from '../signal.js'
import { AwarenessCarrier } from './awareness.js'
import { Alarm } from './clock.js'
import { Dialer, type DialerSettings } from './dialer.js'
import { type Answer, decodeMessage, type Message, MOST_PROPOSALS } from './messages.js'
import { type Destination, Outbox } from './outbox.js'
import { Waiters } from './waiters.js'
import { NO_BYTES } from './wire.js'

// A stock server sends an idle client nothing, and silence counts as a lost connection.
const STOCK_KEEPALIVE = 15_000

/**
 * `connecting` until the first attempt ends; `online` once the server's state has come; `offline`
 * while retrying or disconnected; `failed` after a refusal that retrying cannot cure.
 */
export type ConnectionState = 'connecting' | 'online' | 'offline' | 'failed'

export interface ScopeStatus {
  readonly connection: ConnectionState
  /** Whether any edit or change set is not yet known to be on the server's disk. */
  readonly unsaved: boolean
  /** What the server last granted, or null before it has answered. */
  readonly access: Access | null
  /** Why the connection is `failed`. */
  readonly error: JetstreamError | null
}

export interface ChannelEvents {
  onStatus(): void
  onError(error: JetstreamError): void
}

/** Keeps one scope in step with the server, over one connection after another. */
export class Channel {
  status: ScopeStatus
  readonly #name: string
  readonly #link: ScopeLink
  readonly #events: ChannelEvents
  readonly #dialer: Dialer
  readonly #outbox: Outbox
  readonly #keepalive: Alarm
  readonly #fetches = new Waiters()
  readonly #saves = new Waiters()
  readonly #cancels: Cancel[]
  #presence: AwarenessCarrier | undefined
  #connection: ConnectionState = 'connecting'
  #access: Access | null = null
  #error: JetstreamError | null = null
  #closeReason: JetstreamError | undefined
  #server: 'own' | 'stock' | undefined
  #hasState = false
  #statedEpoch = ''

  constructor(name: string, link: ScopeLink, settings: DialerSettings, events: ChannelEvents) {
    this.#name = name
    this.#link = link
    this.#events = events
    this.#outbox = new Outbox(link)
    this.#keepalive = new Alarm(settings.clock)
    this.#dialer = new Dialer(name, settings, {
      onOpen: (token) => this.#greet(token),
      onFrame: (frame) => this.#receive(frame),
      onDown: (error, isFinal) => this.#goDown(isFinal ? 'failed' : 'offline', error),
    })
    this.status = this.#currentStatus()

    const onUpdate = (update: Uint8Array, origin: unknown, _: Y.Doc, tr: Y.Transaction): void => {
      if (origin === this) return
      this.#outbox.addEdit(update, tr)
      if (!this.status.unsaved) this.#review()
    }
    link.doc.on('update', onUpdate)
    this.#cancels = [
      () => link.doc.off('update', onUpdate),
      link.onProposal.listen((proposal) => this.#outbox.addProposal(proposal)),
      link.onUnconfirmedChange.listen(() => this.#review()),
    ]
  }

  /** Also starts afresh after a failure. */
  connect(): void {
    if (this.#connection === 'failed') {
      this.#connection = 'connecting'
      this.#error = null
      this.#hasState = false
    }
    this.#dialer.start()
    this.#review()
  }

  /** Sends what is waiting, and resolves when the connection has closed. */
  disconnect(): Promise<void> {
    this.#link.flushThrottled()
    this.#outbox.flush()
    const closed = this.#dialer.stop()
    if (this.#connection !== 'failed') this.#goDown('offline', null)
    return closed
  }

  close(reason: JetstreamError): Promise<void> {
    const closed = this.disconnect()
    this.#cancels.forEach((cancel) => cancel())
    this.#closeReason = reason
    this.#fetches.rejectAll(reason)
    this.#saves.rejectAll(reason)
    return closed
  }

  fetched(): Promise<void> {
    return this.#fetches.add(() => this.#error ?? (this.#hasState || (this.#closeReason ?? false)))
  }

  saved(): Promise<void> {
    // A Yjs observer runs before its edit is announced, and nothing public says that one is running.
    if (this.#link.doc._transactionCleanups.length > 0) {
      return Promise.resolve().then(() => this.saved())
    }
    this.#link.flushThrottled()
    const awaited = new Set(this.#link.unconfirmedIds())
    let lastEdit = this.#outbox.edits
    return this.#saves.add(() => {
      // What waited behind a proposal is written when that ends, and has to be stored too.
      if (awaited.size > 0) {
        lastEdit = this.#outbox.edits
        if (!this.#link.unconfirmedIds().some((id) => awaited.has(id))) awaited.clear()
      }
      if (this.#server === 'stock') {
        return this.#problem(
          'cannot-confirm',
          'is on a plain y-websocket server, which cannot confirm that edits are saved',
        )
      }
      if (awaited.size === 0 && this.#outbox.saved >= lastEdit) return true
      if (this.#outbox.isRefused) {
        return this.#problem('read-only', `has edits that "${this.#access}" access cannot save`)
      }
      return this.#error ?? this.#closeReason ?? false
    })
  }

  async refreshToken(): Promise<void> {
    if (!this.#isOnOwnServer()) return
    const token = await this.#dialer.token()
    if (this.#isOnOwnServer()) this.#dialer.send({ kind: 'token', token })
  }

  #isOnOwnServer(): boolean {
    return this.#connection === 'online' && this.#server === 'own'
  }

  #greet(token: string): void {
    const proposals = this.#link.proposals().slice(0, MOST_PROPOSALS)
    const epoch = (this.#statedEpoch = readEpoch(this.#link.doc) ?? '')
    this.#dialer.send({ kind: 'hello', token, epoch, proposalIds: proposals.map(({ id }) => id) })
    this.#askForState()
    this.#presence = new AwarenessCarrier(this.#link.doc, (message) => this.#dialer.send(message))
  }

  #greetAgain(): void {
    void this.#dialer.stop()
    this.#presence?.close()
    this.#presence = undefined
    this.#dialer.start()
  }

  #askForState(): void {
    this.#dialer.send({ kind: 'step1', stateVector: Y.encodeStateVector(this.#link.doc) })
  }

  #receive(frame: Uint8Array): void {
    this.#retryIfDamaged(() => {
      const message = decodeMessage(frame)
      if (message.kind !== 'unknown' && message.kind !== 'other-version') this.#handle(message)
    })
  }

  #handle(message: Message): void {
    switch (message.kind) {
      case 'welcome':
        if (this.#connection === 'online') return
        // A stored copy was loaded since the greeting, and the server has not checked its epoch.
        if ((readEpoch(this.#link.doc) ?? '') !== this.#statedEpoch) return this.#greetAgain()
        this.#server = 'own'
        this.#access = message.access
        this.#openOutbox(message.access === 'write' ? 'writable' : 'read-only', message)
        // A writer's connection has proved itself only once its edits are stored.
        if (message.access !== 'write') this.#dialer.resetBackoff()
        return this.#goOnline(message.update, message.answers)
      case 'changes':
        if (message.saved !== null) {
          this.#outbox.markSaved(message.saved)
          this.#dialer.resetBackoff()
        }
        this.#apply(message.update, message.answers)
        return this.#review()
      // Only a stock server asks a session for its state, or answers with a plain second step.
      case 'step1':
        return this.#openOutbox('stock', { ...message, update: NO_BYTES, proposalLimit: 0 })
      case 'step2':
        if (this.#connection === 'online') return this.#apply(message.update, [])
        this.#server = 'stock'
        this.#access = 'write'
        this.#dialer.resetBackoff()
        this.#keepalive.repeat(STOCK_KEEPALIVE, () => this.#askForState())
        return this.#goOnline(message.update, [])
      case 'update':
        return this.#apply(message.update, [])
      case 'presence':
        return this.#presence?.receive(message.update)
      case 'refresh-token':
        this.refreshToken().catch((error: JetstreamError) => this.#events.onError(error))
    }
  }

  #openOutbox(
    kind: Destination['kind'],
    { stateVector, update, proposalLimit }: Omit<Destination, 'kind' | 'send'>,
  ): void {
    const send = (message: Message): void => this.#dialer.send(message)
    this.#outbox.open({ kind, stateVector, update, proposalLimit, send })
    this.#outbox.sendWaitingProposals()
  }

  #goOnline(update: Uint8Array, answers: readonly Answer[]): void {
    const access = this.#access!
    this.#connection = 'online'
    this.#apply(update, answers, () => {
      this.#link.access = access
      this.#hasState = true
    })
    this.#review()
    if (this.#outbox.isRefused) {
      this.#events.onError(
        this.#problem('read-only', `has edits that "${access}" access cannot save`),
      )
    }
  }

  /** A proposal's update and its end are one change, so that nothing is ever counted twice. */
  #apply(update: Uint8Array, answers: readonly Answer[], afterwards?: () => void): void {
    if (update.length === 0 && answers.length === 0) return
    this.#link.receive(() =>
      this.#retryIfDamaged(() => {
        if (update.length > 0) Y.applyUpdate(this.#link.doc, update, this)
        for (const { id, outcome } of answers) this.#link.settle(id, outcome)
        afterwards?.()
        if (answers.length === 0 && !afterwards) return
        this.#outbox.markAnswered(answers)
        this.#outbox.sendWaitingProposals()
        this.#review()
      }),
    )
  }

  #retryIfDamaged(task: () => void): void {
    try {
      task()
    } catch (cause) {
      const detail = `could not take a message from the server: ${messageOf(cause)}`
      const error = this.#problem('bad-message', detail, cause)
      // A paused scope can get here long after the connection has gone.
      if (this.#presence) this.#dialer.retry(error)
      else this.#events.onError(error)
    }
  }

  #goDown(connection: 'offline' | 'failed', error: JetstreamError | null): void {
    const presence = this.#presence
    this.#presence = undefined
    this.#connection = connection
    this.#error = connection === 'failed' ? error : null
    this.#keepalive.clear()
    this.#outbox.close()
    presence?.close()
    this.#review()
    if (error) this.#events.onError(error)
  }

  #currentStatus(): ScopeStatus {
    const unsaved = this.#outbox.saved < this.#outbox.edits || this.#link.hasUnconfirmed
    return { connection: this.#connection, unsaved, access: this.#access, error: this.#error }
  }

  #review(): void {
    this.#fetches.review()
    this.#saves.review()
    const [last, next] = [this.status, this.#currentStatus()]
    const keys = Object.keys(next) as (keyof ScopeStatus)[]
    if (keys.every((key) => last[key] === next[key])) return
    this.status = next
    this.#events.onStatus()
  }

  #problem(code: string, detail: string, cause?: unknown): JetstreamError {
    const message = `Scope ${JSON.stringify(this.#name)} ${detail}`
    return new JetstreamError(code, message, cause === undefined ? {} : { cause })
  }
}
