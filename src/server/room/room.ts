import { v4 as uuid } from 'uuid'
import * as Y from 'yjs'
import { newDoc } from '../../document/new-doc.js'
import { messageOf } from '../../errors.js'
import type { Outcome } from '../../scope/link.js'
import { Emitter } from '../../signal.js'
import { NO_BYTES } from '../../sync/wire.js'
import type { Context } from '../context.js'
import { type News, Topic } from '../news.js'
import { isRefusal, refusal } from '../refusal.js'
import { type Schema, schemaOf } from '../rules.js'
import { Admission } from './admission.js'
import { Confirmer } from './confirmer.js'
import { Draft } from './draft.js'
import { epochAmong, isMinted } from './epoch.js'
import { Journal } from './journal.js'
import { Patience } from './patience.js'
import { decodePresence, encodePresence, RoomPresence } from './presence.js'
import { Relay } from './relay.js'
import { type Batch, Replica, STORED } from './replica.js'

const BORROWED = Symbol('borrowed')
// Anything larger is read from the store instead.
const LARGEST_NEWS = 2 ** 20

/**
 * One scope on one server. Its document holds what clients may see: every merged update at once,
 * and a confirmed one only after it is stored.
 */
export class Room {
  readonly name: string
  readonly schema: Schema | null
  readonly doc = newDoc()
  readonly presence: RoomPresence
  readonly relay: Relay
  readonly replica: Replica
  readonly journal: Journal
  readonly admission: Admission
  readonly draft: Draft
  readonly confirmer: Confirmer
  /** Rejects if the room ends first. */
  readonly loaded: Promise<void>
  readonly onEnd = new Emitter<[reason: Error]>()
  readonly #context: Context
  readonly #patience: Patience
  readonly #topic: Topic
  #isLoaded = false
  #hasMissedNews = false
  #guarding: Promise<void> | null | undefined
  #hasEnded = false

  constructor(name: string, context: Context) {
    const { doc } = this
    const onLost = (error: unknown): void => this.#lose(error)
    const patience = (this.#patience = new Patience(name, context))
    this.name = name
    this.schema = schemaOf(context.rules, name)
    this.#context = context
    this.presence = new RoomPresence(context.clock, context.limits)
    this.relay = new Relay(doc, this.presence, context.clock, {
      onLost,
      onOwnPresence: (entries) => {
        if (context.bus) this.#topic.publish({ kind: 'presence', update: encodePresence(entries) })
      },
    })
    const { members } = this.relay
    const replica = (this.replica = new Replica(name, doc, context, patience, {
      onLost,
      awaitedIds: () => [...members].flatMap((member) => [...member.awaited]),
      onAnswers: (answers) => members.forEach((member) => member.hear(answers)),
      onFirstEpoch: () => members.forEach((member) => member.checkEpoch()),
    }))
    this.journal = new Journal(
      { name, doc, context, patience, replica },
      { onLost, onAppend: (batch, sequence) => this.#announce(batch, sequence) },
    )
    this.admission = new Admission(doc, this.schema, context)
    this.draft = new Draft(doc, this.admission.serverClient, this.schema)
    this.confirmer = new Confirmer(this, context, onLost)
    this.#topic = new Topic(`room/${name}`, context, {
      onNews: (news, sender) => this.#hear(news, sender),
      onSubscribed: () => this.#makeUpForSilence(),
    })
    this.loaded = this.#load()
    this.loaded.catch(onLost)
  }

  get isLoaded(): boolean {
    return this.#isLoaded
  }

  /**
   * Refuses a client whose copy belongs to another epoch. A stock provider does not say which it
   * has, so its state vector has to. Returns the client's epoch, if it has one.
   */
  async checkCopy(clients: number[], stated: string, canWrite: boolean): Promise<string | null> {
    const epoch = stated || epochAmong(clients)
    const { replica } = this
    if (epoch !== null && epoch !== replica.epoch) {
      await replica.catchUp()
      // No client can restore guarded data, so a room that has any starts an epoch of its own.
      if (replica.epoch === null && canWrite && isMinted(epoch)) {
        await (this.guardFields() ?? this.journal.claim(epoch))
      }
    }
    const isStale =
      epoch === null
        ? clients.some((id) => replica.retired.has(id))
        : replica.epoch === null
          ? !isMinted(epoch)
          : epoch !== replica.epoch
    if (!isStale) return epoch
    throw refusal('document-replaced', 'The document was replaced, and this copy is of the old one')
  }

  /**
   * Stores which fields the schema guards, and moves their values. Until that is done no client's
   * update may come in, since it could set a value that is about to be trusted. Null once it is.
   */
  guardFields(): Promise<void> | null {
    if (this.#guarding !== undefined) return this.#guarding
    if (!this.draft.lacksGuards()) return (this.#guarding = null)
    // A new draft does the work, and this has it stored.
    const decide = (): Outcome => ({ accepted: true, receipt: NO_BYTES })
    const stored = this.confirmer.submit({ id: uuid(), after: [], kind: 'guards', decide })
    return (this.#guarding = stored.then(() => {
      this.#guarding = null
      this.draft.discard()
    }))
  }

  /** Resolves when all that the room has taken is stored and acknowledged. */
  async settle(): Promise<void> {
    this.relay.takeIn()
    await this.confirmer.flush()
    await this.journal.flush()
    await this.journal.exclusively(() => Promise.resolve(this.relay.runRound()))
  }

  /** Called every few seconds. */
  tend(): void {
    this.journal.storeLoans()
    this.presence.expire()
    this.relay.schedule()
  }

  /** Tells the other servers that the stored room is no longer what they hold. */
  announceReplacement(): void {
    this.#topic.publish({ kind: 'read-store', sequence: 0 })
  }

  /** Its clients reconnect to a new one, which reads the store afresh. */
  end(reason: Error): void {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.#patience.end(reason)
    for (const part of [this.relay, this.replica, this.journal]) part.end()
    this.#topic.close()
    this.onEnd.emit(reason)
  }

  async #load(): Promise<void> {
    this.#context.metrics.roomLoads++
    await this.replica.catchUp()
    this.admission.noteGrowth(this.replica.storedBytes)
    this.doc.on('update', (update: Uint8Array, origin: unknown) => this.#spread(update, origin))
    this.#isLoaded = true
    if (this.#hasMissedNews) this.#makeUpForSilence()
    // An empty room waits for its first write, so that opening it stores nothing.
    if (this.replica.epoch !== null) await this.guardFields()
  }

  #spread(update: Uint8Array, origin: unknown): void {
    if (this.#hasEnded) return
    this.relay.add(update, origin)
    this.admission.noteGrowth(update.length)
    this.draft.follow(update)
    if (origin === STORED || origin === BORROWED) return
    this.journal.add(update)
    const { epoch } = this.replica
    if (epoch === null || update.length > LARGEST_NEWS) return
    this.#topic.publish({ kind: 'update', epoch, sequence: this.journal.sequence, update })
  }

  #announce(batch: Batch, sequence: number): void {
    const bytes = batch.entries.reduce((sum, { update }) => sum + update.length, 0)
    const isSmall = bytes <= LARGEST_NEWS
    this.#topic.publish(
      isSmall ? { kind: 'append', batch, sequence } : { kind: 'read-store', sequence },
    )
  }

  #hear(news: News, sender: string): void {
    if (!this.#isLoaded) {
      this.#hasMissedNews = true
      return
    }
    switch (news.kind) {
      case 'update': {
        // One that cannot be applied yet comes again with the lender's append.
        const update = news.epoch === this.replica.epoch && this.admission.newPartOf(news.update)
        if (!update) return
        this.journal.borrow({ lender: sender, sequence: news.sequence, update: news.update })
        return this.#changeOrLose(() => Y.applyUpdate(this.doc, update, BORROWED))
      }
      case 'append':
        this.journal.endLoans(sender, news.sequence)
        return this.#changeOrLose(() => this.replica.take(news.batch))
      case 'read-store':
        this.journal.endLoans(sender, news.sequence)
        return void this.replica.catchUp()
      case 'presence':
        this.presence.apply(decodePresence(news.update), null)
        return this.relay.schedule()
      case 'query-presence':
        return this.#publishPresence()
    }
  }

  #makeUpForSilence(): void {
    this.#hasMissedNews = !this.#isLoaded
    if (!this.#isLoaded) return
    // The head is cheaper to read than the room, and has seldom moved.
    const { store } = this.#context
    this.#patience
      .retry(() => store.heads([this.name]))
      .then(([head]) => this.replica.compare(head))
      .catch((error) => this.#lose(error))
    this.#topic.publish({ kind: 'query-presence' })
    this.#publishPresence()
  }

  #publishPresence(): void {
    const here = this.presence.present('here')
    if (here.length > 0) this.#topic.publish({ kind: 'presence', update: encodePresence(here) })
  }

  #changeOrLose(change: () => void): void {
    try {
      change()
    } catch (error) {
      this.#lose(error)
    }
  }

  #lose(error: unknown): void {
    if (this.#hasEnded) return
    if (isRefusal(error)) return this.end(error)
    const details = { scopeName: this.name, error: messageOf(error) }
    this.#context.logger.error(details, 'A room failed, and will be read from the store again')
    this.end(refusal('unavailable', 'The server could not serve this document'))
  }
}
