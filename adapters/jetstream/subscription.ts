import type { JetstreamError } from '../../src/errors.js'
import type { Node } from '../../src/model/node.js'
import { idOf } from '../../src/schema/ids.js'
import { type Json, sameValue } from '../../src/schema/json.js'
import { type Refusal, refusalOf } from '../../src/scope/authority.js'
import type { Fragment } from '../../src/scope/fragments.js'
import { engineOf, type Scope } from '../../src/scope/scope.js'
import { type Membership, refusalsOfParts } from '../../src/server/protocol.js'
import type { Cancel } from '../../src/signal.js'
import { Alarm, type Clock } from '../../src/sync/clock.js'
import { Beliefs, type Cell, cellsOf, nameOf, targetsOf } from './beliefs.js'
import { Bulletin, type Mirror } from './bulletin.js'
import { type Dialect, isUndecoded } from './dialect.js'
import { type Declarations, Exposure } from './exposure.js'
import { type Entry, groupEntries, readEntries, stageEntries, type Write } from './intake.js'
import type { FragmentReply, SyncRequest } from './messages.js'
import type { Outbox } from './outbox.js'

// A value sent back in the middle of a drag would be out of date, and would make the client jump.
const QUIET_TIME = 100

export interface SubscriptionSettings {
  readonly scopeIndex: number
  readonly dialect: Dialect
  readonly classes: Declarations | undefined
  readonly outbox: Outbox
  readonly clock: Clock
}

function errorReply({ code, errors }: Refusal): FragmentReply {
  const message = errors.join('; ')
  return { error: { message, type: 'could-not-apply-sync-message', code } }
}

/** Keeps one old client's copy of one scope in step, in both directions. */
export class Subscription {
  readonly #membership: Membership
  readonly #settings: SubscriptionSettings
  readonly #mirror: Mirror
  /** The cells that may differ from the scope, and whether each must be sent even if it does not. */
  readonly #stale = new Map<string, { cell: Cell; forced: boolean }>()
  /** How many undecided writes each cell has. Until they are decided it is not sent. */
  readonly #undecided = new Map<string, number>()
  /** The plain values that a crossing message may have overwritten in the client. */
  readonly #crossed = new Map<string, Cell>()
  /** What the JS client will send as a new edit when it takes back a refused one. */
  readonly #reverts = new Map<string, Json | undefined>()
  readonly #quiet: Alarm
  #stopListening: Cancel | undefined
  #needsSweep = false

  constructor(membership: Membership, settings: SubscriptionSettings) {
    this.#membership = membership
    this.#settings = settings
    this.#quiet = new Alarm(settings.clock)
    const { root, catalog, projection } = engineOf(membership.scope)
    const exposure = new Exposure(root.type, catalog, settings.dialect, settings.classes)
    const beliefs = new Beliefs(() => settings.outbox.settled)
    const nodeOf = (uuid: string): Node | undefined => projection.resolve(idOf(uuid)!)
    const heldRoot = beliefs.meet(membership.scope.root.uuid, exposure.guiseOf(root.type)!)
    this.#mirror = { beliefs, exposure, root: heldRoot, nodeOf }
  }

  /** Sends the whole state, and from then on every change. */
  open(): void {
    const { scopeIndex, outbox } = this.#settings
    this.#stopListening = this.#membership.scope.onChanges.listen((fragments) => {
      for (const fragment of fragments) this.#noteChange(fragment)
      this.#publish()
    })
    const fragments = Bulletin.state(this.#mirror)
    outbox.send({ type: 'ScopeState', scopeIndex, rootUUID: this.#mirror.root.uuid, fragments })
  }

  close(): void {
    this.#stopListening?.()
    this.#stopListening = undefined
    this.#quiet.clear()
    this.#membership.leave()
  }

  tidy(): void {
    this.#mirror.beliefs.forgetSettled()
  }

  /** Submits a sync at once, and replies when its outcome is stored. Rejects if the room ends. */
  async receive(request: SyncRequest, bytes: number): Promise<void> {
    const entries = readEntries(this.#mirror, request.fragments)
    for (const entry of entries) this.#hear(entry)
    const edits = entries.filter(
      ({ error, isNew, writes }) => error ?? (isNew || writes.length > 0),
    )
    const refusals = await this.#decide(request, edits, bytes)
    if (!this.#stopListening) return

    const { outbox } = this.#settings
    const isAnyRefused = refusals.size > 0
    for (const entry of entries) this.#conclude(entry, refusals.has(entry), isAnyRefused)
    const isWholeRefused = isAnyRefused && (request.atomic || request.procedure !== null)
    const fragmentReplies = entries.map((entry) => {
      const refusal = refusals.get(entry) ?? (isWholeRefused && refusals.get(edits[0]))
      return refusal ? errorReply(refusal) : isAnyRefused ? {} : this.#modify(entry, request)
    })
    outbox.send({ type: 'ScopeSyncReply', replyTo: request.index, fragmentReplies })
    this.#membership.scope.flush()
    this.#publish()
    if (this.#crossed.size > 0) this.#quiet.set(QUIET_TIME, () => this.#resendCrossed())
  }

  async #decide(request: SyncRequest, edits: Entry[], bytes: number): Promise<Map<Entry, Refusal>> {
    const { atomic, procedure } = request
    const refusals = new Map<Entry, Refusal>()
    const errorIn = (group: Entry[]): JetstreamError | undefined =>
      group.find(({ error }) => error)?.error
    const groups = atomic || procedure !== null ? [edits] : groupEntries(edits)
    for (const group of groups) {
      const error = errorIn(group)
      if (error) for (const entry of group) refusals.set(entry, refusalOf(entry.error ?? error))
    }
    const sound = groups.filter((group) => !errorIn(group))
    const whole = edits.filter((entry) => !refusals.has(entry))
    if (whole.length === 0 && (procedure === null || refusals.size > 0)) return refusals

    const stageOf = (entries: Entry[]) => (scope: Scope) =>
      stageEntries(scope, this.#mirror.exposure, entries)
    const change = { procedure, bytes, stage: stageOf(whole), parts: sound.map(stageOf) }
    const outcome = await this.#membership.submit(change)
    refusalsOfParts(outcome, sound.length).forEach((refusal, position) => {
      if (refusal) for (const entry of sound[position]) refusals.set(entry, refusal)
    })
    return refusals
  }

  /** Notes what the client now has, and drops the writes that are no edit of its user's. */
  #hear(entry: Entry): void {
    const { beliefs } = this.#mirror
    const isRestated = (write: Write): boolean =>
      entry.type === 'add' && beliefs.holds(write, write.value)
    entry.writes = entry.writes.filter((write) => !isRestated(write) && !this.#isRevert(write))
    if (entry.isNew) this.#needsSweep = true
    for (const write of entry.writes) {
      const name = nameOf(write)
      const { base, crossed } = beliefs.hear(write, write.value)
      write.base = base
      this.#undecided.set(name, (this.#undecided.get(name) ?? 0) + 1)
      if (write.field.target) this.#needsSweep = true
      // A link to an object whose removal is on its way down brings that object back.
      const revives = targetsOf(write.field, write.value).some((uuid) => !beliefs.objects.has(uuid))
      if (revives || (crossed && write.field.target)) this.#markStale(write, true)
      else if (crossed) this.#crossed.set(name, write)
      const kept = new Set(targetsOf(write.field, write.value))
      const unlinks = targetsOf(write.field, base).some((uuid) => !kept.has(uuid))
      // After a crossing, `base` is only a guess.
      if (!unlinks && !(crossed && write.field.target)) continue
      for (const cell of beliefs.doubtRelinks()) this.#markStale(cell, true)
    }
  }

  #isRevert(write: Write): boolean {
    const name = nameOf(write)
    const expected = this.#reverts.get(name)
    this.#reverts.delete(name)
    if (!sameValue(expected, write.value)) return false
    // It may be the user's edit after all, and the client must not be left showing it.
    const { beliefs } = this.#mirror
    const isContradicted = !beliefs.holds(write, write.value)
    const restated = write.object.values.get(write.key)
    beliefs.hear(write, write.value)
    if (write.field.target) {
      // It sends a revert late, and may by then show the value that was sent after the refusal.
      if (isContradicted) beliefs.allow(write, restated, this.#settings.outbox.next)
      this.#needsSweep = true
      for (const cell of [write, ...beliefs.doubtRelinks()]) this.#markStale(cell, true)
    } else {
      this.#markStale(write, isContradicted)
    }
    return true
  }

  #conclude(entry: Entry, isRefused: boolean, isAnyRefused: boolean): void {
    const isSwift = this.#settings.dialect === 'swift'
    for (const write of entry.writes) {
      const name = nameOf(write)
      const waiting = this.#undecided.get(name)! - 1
      if (waiting > 0) this.#undecided.set(name, waiting)
      else this.#undecided.delete(name)
      this.#markStale(write, false)
      // A client takes nothing back that it has written again since.
      if (waiting > 0 || entry.type === 'add') continue
      // The Swift client often takes back another fragment than the refused one.
      if (isSwift && isAnyRefused) this.#distrust(write)
      else if (isRefused) this.#expectRevert(write)
    }
    if (!entry.isNew) return
    for (const cell of cellsOf(entry.object!)) {
      const { object, key, field } = cell
      if (!object.values.has(key)) object.values.set(key, field.shape === 'list' ? [] : null)
      this.#markStale(cell, false)
    }
  }

  /** The client has the written value or the one before it. */
  #distrust(write: Write): void {
    const { object, key, field, base } = write
    const before = new Set(targetsOf(field, base))
    const certain = targetsOf(field, object.values.get(key)).filter((uuid) => before.has(uuid))
    if (field.target) object.values.set(key, field.shape === 'list' ? certain : certain.at(0))
    else if (base !== undefined) this.#mirror.beliefs.tell(write, base, this.#settings.outbox.next)
    this.#needsSweep = true
    this.#markStale(write, true)
  }

  /** The JS client goes back to the old value, but empties a collection. It sends either. */
  #expectRevert(write: Write): void {
    const { field, value, base } = write
    const index = this.#settings.outbox.next
    const reverted = field.shape === 'list' ? [] : base
    if (!sameValue(reverted, value)) this.#reverts.set(nameOf(write), reverted)
    const isReference = field.target && field.shape === 'value'
    this.#mirror.beliefs.tell(write, isReference ? undefined : reverted, index)
    if (!field.target) return
    this.#needsSweep = true
    this.#markStale(write, true)
  }

  /** The JS client would send modifications back as edits, so it is told of them in a sync. */
  #modify({ object }: Entry, { procedure }: SyncRequest): FragmentReply {
    const { beliefs, exposure } = this.#mirror
    const node = object && this.#mirror.nodeOf(object.uuid)
    if (!node || (exposure.dialect === 'js' && procedure === null)) return {}
    const modifications: Record<string, Json> = {}
    for (const cell of cellsOf(object)) {
      // The Swift client takes a reply before the syncs that came just before it.
      if (!isUndecoded(cell.field) || beliefs.isInFlight(cell)) continue
      const value = exposure.read(node, cell.field)
      if (this.#undecided.has(nameOf(cell)) || beliefs.holds(cell, value)) continue
      beliefs.tell(cell, value, this.#settings.outbox.next)
      modifications[cell.key] = value
    }
    return Object.keys(modifications).length > 0 ? { modifications } : {}
  }

  #noteChange({ uuid, properties }: Fragment): void {
    const object = this.#mirror.beliefs.objects.get(uuid)
    for (const cell of object ? cellsOf(object) : []) {
      if (Object.hasOwn(properties, cell.field.key)) this.#markStale(cell, false)
    }
  }

  #markStale({ object, key, field }: Cell, forced: boolean): void {
    const cell = { object, key, field }
    const name = nameOf(cell)
    this.#stale.set(name, { cell, forced: forced || this.#stale.get(name)?.forced === true })
  }

  #resendCrossed(): void {
    for (const cell of this.#crossed.values()) this.#markStale(cell, true)
    this.#crossed.clear()
    this.#publish()
  }

  #publish(): void {
    if (!this.#stopListening) return
    const { beliefs, root } = this.#mirror
    const { scopeIndex, outbox } = this.#settings
    if (this.#needsSweep) beliefs.sweep(root)
    this.#needsSweep = false
    const due = [...this.#stale].filter(([name]) => !this.#undecided.has(name))
    const isInDoubt = due.some(([, { cell, forced }]) => forced && cell.field.target)
    const bulletin = new Bulletin(this.#mirror, outbox.next, isInDoubt)
    for (const [name, { cell, forced }] of due) {
      this.#stale.delete(name)
      const object = beliefs.objects.get(cell.object.uuid)
      if (object?.guise === cell.object.guise) bulletin.update({ ...cell, object }, forced)
    }
    const fragments = bulletin.finish()
    if (fragments.length > 0) outbox.send({ type: 'ScopeSync', scopeIndex, fragments })
  }
}
