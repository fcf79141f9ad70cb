import * as Y from 'yjs'
import type { Access, Proposal } from '../../scope/link.js'
import { type Answer, encodeMessage, type Message, type MessageOf } from '../../sync/messages.js'
import { damaged, Reader } from '../../sync/wire.js'
import type { Context } from '../context.js'
import { pastLimit } from '../limits.js'
import { refusal, storeChanged } from '../refusal.js'
import { decodePresence } from '../room/presence.js'
import { type Member, presenceFrame, type Round } from '../room/relay.js'
import type { Room } from '../room/room.js'

export interface SeatHolder {
  send(frame: Uint8Array): void
  refuse(reason: unknown): void
}

// Far more than Yjs can work with, and few enough to read in a moment.
const MOST_CLIENTS = 1_000_000

function clientsIn(stateVector: Uint8Array): number[] {
  const reader = new Reader(stateVector)
  return reader.list(() => [reader.uint(), reader.uint()][0], MOST_CLIENTS)
}

/** A client's place in a room: its handshake, its presence, and all that it is told. */
export class Seat implements Member {
  readonly awaited = new Set<string>()
  readonly #room: Room
  readonly #context: Context
  readonly #holder: SeatHolder
  /** Null for a stock provider. */
  #hello: MessageOf<'hello'> | null = null
  #epoch: string | null = null
  /** The size of each unanswered proposal that came on this connection. */
  readonly #proposed = new Map<string, number>()
  #proposedBytes = 0
  readonly #answers: Answer[] = []
  #saved: number | null = null
  #state: 'arriving' | 'seated' | 'gone' = 'arriving'

  constructor(room: Room, context: Context, holder: SeatHolder) {
    this.#room = room
    this.#context = context
    this.#holder = holder
  }

  get isSession(): boolean {
    return this.#hello !== null
  }

  get isSeated(): boolean {
    return this.#state === 'seated'
  }

  greet(hello: MessageOf<'hello'>): void {
    if (this.#state === 'arriving') this.#hello ??= hello
  }

  /** Answers a state vector. The first is the handshake. */
  async sync(stateVector: Uint8Array, access: Access): Promise<void> {
    const clients = clientsIn(stateVector)
    const { doc, relay, replica } = this.#room
    if (this.#state === 'seated') {
      if (!this.isSession)
        this.#send({ kind: 'step2', update: Y.encodeStateAsUpdate(doc, stateVector) })
      return
    }

    // The client may come from a server that is ahead of this one.
    if (this.#context.bus) await replica.catchUp()
    this.#epoch = await this.#room.checkCopy(clients, this.#hello?.epoch ?? '', access === 'write')
    if (this.#state !== 'arriving') return

    // It listens before the ledger is read, so that no answer falls between the two.
    for (const id of this.#hello?.proposalIds ?? []) this.awaited.add(id)
    relay.members.add(this)
    this.checkEpoch()
    if (this.awaited.size > 0) this.hear(await replica.answers([...this.awaited]))
    if (this.#state === 'arriving') this.#welcome(stateVector, access)
  }

  /** Asks a stock provider for all that the room lacks. */
  requestState(): void {
    this.#send({ kind: 'step1', stateVector: Y.encodeStateVector(this.#room.doc) })
  }

  setPresence(update: Uint8Array): void {
    if (this.#state === 'gone') return
    const { presence, relay } = this.#room
    const departures = presence.apply(decodePresence(update), this)
    if (departures.length > 0) this.#holder.send(presenceFrame(departures))
    relay.schedule()
  }

  sendPresence(): void {
    const present = this.#room.presence.present('anywhere')
    if (present.length > 0) this.#holder.send(presenceFrame(present))
  }

  /** Acknowledges an edit that is in the room's document, once it is stored. */
  acknowledge(sequence: number): void {
    this.#room.journal.whenStored(() => {
      this.#saved = Math.max(this.#saved ?? 0, sequence)
      this.#room.relay.schedule()
    })
  }

  /** Counts a proposal against the limits. False if it is already being decided. */
  expect({ id, payload }: Proposal): boolean {
    if (!this.isSession || !this.isSeated) throw damaged('a proposal came before the handshake')
    if (this.#proposed.has(id)) return false
    const { limits } = this.#context
    if (this.#proposed.size >= limits.pendingProposals) {
      throw refusal('overloaded', pastLimit(limits, 'pendingProposals', 'Too many proposals wait'))
    }
    if (this.#proposedBytes + payload.length > limits.messageBytes) {
      throw refusal('overloaded', pastLimit(limits, 'messageBytes', 'Too much is waiting'))
    }
    this.awaited.add(id)
    this.#proposed.set(id, payload.length)
    this.#proposedBytes += payload.length
    return true
  }

  hear(answers: readonly Answer[]): void {
    if (this.awaited.size === 0) return
    for (const answer of answers) {
      if (!this.awaited.delete(answer.id)) continue
      this.#answers.push(answer)
      this.#proposedBytes -= this.#proposed.get(answer.id) ?? 0
      this.#proposed.delete(answer.id)
    }
    if (this.#answers.length > 0) this.#room.relay.schedule()
  }

  deliver({ update, updateFrame, presenceFrame }: Round): void {
    if (this.#state !== 'seated') return
    if (this.#answers.length > 0 || this.#saved !== null) {
      this.#send({ kind: 'changes', update, answers: this.#answers.splice(0), saved: this.#saved })
      this.#saved = null
    } else if (updateFrame) {
      this.#holder.send(updateFrame)
    }
    if (presenceFrame) this.#holder.send(presenceFrame)
  }

  checkEpoch(): void {
    const { epoch } = this.#room.replica
    if (epoch === null || this.#epoch === null || this.#epoch === epoch) return
    this.#holder.refuse(storeChanged())
  }

  leave(): void {
    this.#state = 'gone'
    this.#room.relay.members.delete(this)
    this.#room.presence.removeOwner(this)
    this.#room.relay.schedule()
  }

  #welcome(theirs: Uint8Array, access: Access): void {
    const { doc, relay } = this.#room
    relay.takeIn()
    if (this.#state !== 'arriving') return
    this.#state = 'seated'
    const update = Y.encodeStateAsUpdate(doc, theirs)
    if (this.isSession) {
      const stateVector = Y.encodeStateVector(doc)
      const proposalLimit = this.#context.limits.pendingProposals
      const answers = this.#answers.splice(0)
      this.#send({ kind: 'welcome', access, proposalLimit, stateVector, update, answers })
    } else {
      // Asked first, so that its offline edits are on their way by the time it reports `synced`.
      if (access === 'write') this.requestState()
      this.#send({ kind: 'step2', update })
    }
    this.sendPresence()
  }

  #send(message: Message): void {
    this.#holder.send(encodeMessage(message))
  }
}
