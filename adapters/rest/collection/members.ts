import { simpleDiffArray } from 'lib0/diff'
import { enqueue } from '../../../src/model/delivery.js'
import { assign, removeFrom } from '../../../src/model/editing.js'
import { contentOf } from '../../../src/model/edits.js'
import { isHeldBy, parentSlots } from '../../../src/model/graph.js'
import { modelOf } from '../../../src/model/instances.js'
import type { Edit, EditOf, Node, Slot } from '../../../src/model/node.js'
import { reportObserverError } from '../../../src/model/observing.js'
import { isDerivedId } from '../../../src/schema/ids.js'
import { Emitter } from '../../../src/signal.js'
import type { Sync } from '../http/sync.js'
import { keyOf, keyOfId, recordFields } from '../records/identity.js'
import { findLedger, isUnsaved } from '../records/ledger.js'

/** A collection, as its models see it. */
export interface Keeper {
  readonly url: string | undefined
  readonly baseUrl: string | undefined
  readonly sync: Sync | undefined
  readonly timeout: number | undefined
}

/** What has happened to a list while a fetch is on its way. */
export interface Traffic {
  readonly joined: Set<Node>
  readonly left: Set<Node>
}

export type MemberEvent = 'add' | 'remove' | 'change' | 'update'

const bySlot = new WeakMap<Slot, Members>()

/** The lists of collections that hold this node. */
export function membershipsOf(node: Node): Members[] {
  return [...parentSlots(node)].flatMap((slot) => bySlot.get(slot) ?? [])
}

function followList(edit: Edit): void {
  if (edit.op === 'splice') bySlot.get(edit.node.values[edit.field.index] as Slot)?.follow(edit)
}

/** Keeps the indexes right when an id changes. */
export function followId(edit: Edit): void {
  if (edit.op !== 'set') return
  const key = keyOfId(edit.field, edit.value)
  for (const members of membershipsOf(edit.node)) members.rekey(edit.node, key)
}

/** Of objects with one id, every peer shows the same: the one that a user made, if there is one. */
function byPrecedence(left: Node, right: Node): number {
  const rank = Number(isDerivedId(left.id)) - Number(isDerivedId(right.id))
  return rank || (left.id < right.id ? -1 : 1)
}

/** A list of models with an index by id. It shows one object for each id, and hides its twins. */
export class Members {
  readonly traffic = new Set<Traffic>()
  /** The ids of the members that were destroyed, which a cached reply may still list. */
  readonly destroyed = new Set<string | undefined>()
  readonly #byKey = new Map<string, Node[]>()
  readonly #emitters = new Map<MemberEvent, Emitter<[model?: object]>>()
  #twinCount = 0
  #shown: readonly Node[] | undefined
  /** What listeners last heard of, while they have yet to hear of a change. */
  #announced: { readonly shown: readonly Node[]; readonly muted: Set<Node> } | undefined
  #isMuted = false
  #isFetching = false

  /** Collections over one list share this. Its models belong to the newest. */
  static of(slot: Slot, keeper: Keeper): Members {
    const members = bySlot.get(slot) ?? new Members(slot, keeper)
    members.keeper = keeper
    return members
  }

  private constructor(
    readonly slot: Slot,
    public keeper: Keeper,
  ) {
    for (const node of this.all) this.#index(node, keyOf(node))
    slot.field.onEdit = followList
    bySlot.set(slot, this)
  }

  get all(): readonly Node[] {
    return this.slot.value as Node[]
  }

  get shown(): readonly Node[] {
    if (this.#twinCount === 0) return this.all
    return (this.#shown ??= this.all.filter((node) => !this.isHidden(node)))
  }

  find(key: string | undefined): Node | undefined {
    return key === undefined ? undefined : this.#byKey.get(key)?.[0]
  }

  holds(node: Node): boolean {
    return isHeldBy(node, this.slot)
  }

  isHidden(node: Node): boolean {
    return this.#twinCount > 0 && (this.find(keyOf(node)) ?? node) !== node
  }

  /** Takes out every member that stands for the same record as this node. */
  remove(node: Node): void {
    const key = keyOf(node)
    const copies = key === undefined ? [node] : (this.#byKey.get(key) ?? [])
    for (const copy of copies) removeFrom(this.slot, copy)
  }

  /** Takes hidden twins out, and gives the object that shows the edits made to them here. */
  dropTwins(): void {
    if (this.#twinCount === 0) return
    for (const twin of this.all.filter((node) => this.isHidden(node))) {
      const shown = this.find(keyOf(twin))!
      for (const field of recordFields(twin.type)) {
        const isKnown = findLedger(twin)?.server[field.index] !== undefined
        const isShared = shown.type.definition.fields[field.index] === field
        if (isKnown && isShared && isUnsaved(twin, field)) {
          assign(shown, field, contentOf(twin, field))
        }
      }
      removeFrom(this.slot, twin)
    }
  }

  /** Runs edits to the list. Those of a fetch are no traffic to another. */
  edit({ silent = false, isFetch = false }, change: () => void): void {
    this.#isMuted = silent
    this.#isFetching = isFetch
    try {
      change()
    } finally {
      this.#isMuted = this.#isFetching = false
    }
  }

  emitterOf(event: MemberEvent): Emitter<[model?: object]> {
    let emitter = this.#emitters.get(event)
    if (!emitter) {
      emitter = new Emitter({ onError: (error) => reportObserverError(this.slot.node, error) })
      this.#emitters.set(event, emitter)
    }
    // Only an object that has its model notices its changes.
    if (event === 'change') this.all.forEach(modelOf)
    return emitter
  }

  removeOwner(owner: object): void {
    for (const emitter of this.#emitters.values()) emitter.removeOwner(owner)
  }

  emit(event: MemberEvent, node?: Node): void {
    const emitter = this.#emitters.get(event)
    if (emitter?.hasListeners) emitter.emit(node && modelOf(node))
  }

  follow({ removed, inserted }: EditOf<'splice'>): void {
    this.#expectChange()
    for (const node of removed as Node[]) {
      this.#unindex(node)
      this.#note(node, 'left')
    }
    for (const node of inserted as Node[]) {
      this.#index(node, keyOf(node))
      this.#note(node, 'joined')
    }
  }

  rekey(node: Node, key: string | undefined): void {
    this.#expectChange()
    this.#unindex(node)
    this.#index(node, key)
  }

  #note(node: Node, side: keyof Traffic): void {
    if (this.#isMuted) this.#announced?.muted.add(node)
    if (!this.#isFetching) for (const traffic of this.traffic) traffic[side].add(node)
  }

  #index(node: Node, key: string | undefined): void {
    if (key === undefined) return
    const twins = this.#byKey.get(key)
    if (twins) this.#twinCount++
    this.#byKey.set(key, twins ? [...twins, node].sort(byPrecedence) : [node])
  }

  #unindex(node: Node): void {
    const key = keyOf(node)
    if (key === undefined) return
    const others = this.#byKey.get(key)?.filter((twin) => twin !== node) ?? []
    if (others.length === 0) return void this.#byKey.delete(key)
    this.#twinCount--
    this.#byKey.set(key, others)
  }

  #expectChange(): void {
    if (!this.#announced && [...this.#emitters.values()].some((each) => each.hasListeners)) {
      this.#announced = { shown: [...this.shown], muted: new Set() }
      enqueue(() => this.#announce())
    }
    this.#shown = undefined
  }

  /** Tells of the net change, so that one that was taken back fires nothing. */
  #announce(): void {
    const { shown: before, muted } = this.#announced!
    this.#announced = undefined
    const { index, remove, insert } = simpleDiffArray(before as Node[], this.shown as Node[])
    if (this.#emitters.get('change')?.hasListeners) insert.forEach(modelOf)
    const audible = (nodes: readonly Node[]) => new Set(nodes.filter((node) => !muted.has(node)))
    const left = audible(before.slice(index, index + remove))
    const joined = audible(insert)
    const isUpdated = left.size !== joined.size || [...joined].some(differsFrom([...left]))
    for (const node of left) if (!joined.has(node)) this.emit('remove', node)
    for (const node of joined) if (!left.has(node)) this.emit('add', node)
    if (isUpdated) this.emit('update')
  }
}

const differsFrom = (others: readonly Node[]) => (node: Node, index: number) =>
  node !== others[index]
