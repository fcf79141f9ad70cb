import type { Node } from '../../src/model/node.js'
import type { Json } from '../../src/schema/json.js'
import type { Fragment } from '../../src/scope/fragments.js'
import { type Beliefs, type Cell, cellsOf, type HeldObject, targetsOf } from './beliefs.js'
import { toClient } from './dialect.js'
import type { Exposure } from './exposure.js'

/** A client's copy of a scope, beside the scope itself. */
export interface Mirror {
  readonly beliefs: Beliefs
  readonly exposure: Exposure
  readonly root: HeldObject
  nodeOf(uuid: string): Node | undefined
}

function fragmentOf(type: Fragment['type'], { uuid, guise }: HeldObject): Fragment {
  return { type, uuid, clsName: guise.name, properties: {} }
}

/**
 * The fragments of one message that brings a client's copy up to date. Both clients apply fragments
 * one by one and drop an object the moment it has no parent, so the order matters.
 */
export class Bulletin {
  readonly #mirror: Mirror
  readonly #index: number
  /** Whether the client may have objects and links that it is not believed to have. */
  readonly #isInDoubt: boolean
  readonly #changes: { cell: Cell; value: Json; unlinks: boolean }[] = []
  readonly #addedLeaves: Fragment[] = []
  readonly #addedParents: Fragment[] = []
  readonly #added = new Set<HeldObject>()
  /** Objects that the client has, and that get a new link. */
  readonly #relinked = new Set<HeldObject>()
  readonly #clearings: Fragment[] = []
  #hasUnlinked = false

  constructor(mirror: Mirror, index: number, isInDoubt: boolean) {
    this.#mirror = mirror
    this.#index = index
    this.#isInDoubt = isInDoubt
  }

  /** The whole scope: the root, then each object once, depth first. */
  static state(mirror: Mirror): Fragment[] {
    const bulletin = new Bulletin(mirror, 0, false)
    const root = fragmentOf('change', mirror.root)
    const adds: Fragment[] = []
    bulletin.#addAll(bulletin.#fill(mirror.root, root), (fragment) => adds.push(fragment))
    return [root, ...adds]
  }

  /** Includes the cell if the client's value differs, or if it is `forced`. */
  update(cell: Cell, forced: boolean): void {
    const { beliefs, exposure } = this.#mirror
    const { object, key, field } = cell
    const node = this.#mirror.nodeOf(object.uuid)
    if (!node || this.#added.has(object)) return
    const value = exposure.read(node, field)
    if (!forced && beliefs.holds(cell, value)) return

    const before = new Set(targetsOf(field, object.values.get(key)))
    const isKept = (uuid: string): boolean => before.delete(uuid) && beliefs.objects.has(uuid)
    const gained = targetsOf(field, value).filter((uuid) => !isKept(uuid))
    this.#hasUnlinked ||= before.size > 0
    this.#changes.push({ cell, value, unlinks: before.size > 0 })
    beliefs.tell(cell, value, this.#index)
    this.#addAll(gained, (fragment, isParent) =>
      (isParent ? this.#addedParents : this.#addedLeaves).push(fragment),
    )
  }

  finish(): Fragment[] {
    const { beliefs, root } = this.#mirror
    const dropped = this.#hasUnlinked ? beliefs.sweep(root) : []
    if (dropped.length > 0) beliefs.noteRemoval(this.#index)
    // An object that moves gets its new parent first, or the client would discard its unsent edits.
    const isLate = (unlinks: boolean): boolean => unlinks && this.#relinked.size > 0
    const early = this.#changes.filter(({ unlinks }) => !isLate(unlinks))
    const late = this.#changes.filter(({ unlinks }) => isLate(unlinks))
    const changes = [...this.#group(early), ...this.#group(late)]
    this.#relinked.delete(root)
    for (const { uuid } of this.#relinked) beliefs.noteRelink(uuid, this.#index)
    const mayLoseParent = this.#hasUnlinked || this.#isInDoubt
    return [
      ...(mayLoseParent ? Array.from(this.#relinked, (object) => this.#pin(object)) : []),
      ...dropped.flatMap((object) => this.#releaseSurvivors(object)),
      ...this.#clearings,
      ...this.#addedLeaves,
      ...changes,
      // A client attaches an object only through its first link, so parents come first.
      ...this.#addedParents,
    ]
  }

  #group(changes: readonly { cell: Cell; value: Json }[]): Fragment[] {
    const fragments = new Map<HeldObject, Fragment>()
    for (const { cell, value } of changes) {
      const fragment = fragments.get(cell.object) ?? fragmentOf('change', cell.object)
      fragments.set(cell.object, fragment)
      this.#put(fragment, cell, value)
    }
    return [...fragments.values()]
  }

  /**
   * An add of a known object keeps it at hand while it passes between parents. It has the object's
   * values in case the client has just dropped it.
   */
  #pin(object: HeldObject): Fragment {
    const fragment = fragmentOf('add', object)
    for (const cell of cellsOf(object)) {
      const value = object.values.get(cell.key)
      if (cell.field.target || value === undefined) continue
      this.#put(fragment, cell, value)
      this.#mirror.beliefs.tell(cell, value, this.#index)
    }
    return fragment
  }

  #addAll(uuids: string[], include: (fragment: Fragment, isParent: boolean) => void): void {
    const { beliefs, exposure } = this.#mirror
    for (const pending = uuids.reverse(); pending.length > 0;) {
      const uuid = pending.pop()!
      const known = beliefs.objects.get(uuid)
      if (known) {
        if (!this.#added.has(known)) this.#relinked.add(known)
        continue
      }
      const guise = exposure.guiseOf(this.#mirror.nodeOf(uuid)!.type)!
      const mayHaveIt = this.#isInDoubt || beliefs.isRemovalInFlight
      const object = beliefs.meet(uuid, guise, mayHaveIt ? this.#index : 0)
      const fragment = fragmentOf('add', object)
      const targets = this.#fill(object, fragment)
      include(fragment, targets.length > 0)
      for (const target of targets.reverse()) pending.push(target)
    }
  }

  /** Returns the objects that it refers to. */
  #fill(object: HeldObject, fragment: Fragment): string[] {
    const node = this.#mirror.nodeOf(object.uuid)!
    this.#added.add(object)
    return cellsOf(object).flatMap((cell) => {
      const value = this.#mirror.exposure.read(node, cell.field)
      object.values.set(cell.key, value)
      this.#put(fragment, cell, value)
      return targetsOf(cell.field, value)
    })
  }

  #put(fragment: Fragment, { object, key, field }: Cell, value: Json): void {
    const { dialect } = this.#mirror.exposure
    fragment.properties[key] = toClient(dialect, field, value)
    // The JS client turns a reference to null if it is given the one that it already has.
    if (dialect !== 'js' || !this.#isInDoubt || !field.target || typeof value !== 'string') return
    this.#clearings.push({ ...fragmentOf('change', object), properties: { [key]: null } })
    const target = this.#mirror.beliefs.objects.get(value)
    if (target && !this.#added.has(target)) this.#relinked.add(target)
  }

  /** A client that drops an object drops all that it links to, even what another parent holds. */
  #releaseSurvivors(object: HeldObject): Fragment[] {
    const { objects } = this.#mirror.beliefs
    const fragment = fragmentOf('change', object)
    for (const { key, field } of cellsOf(object)) {
      const targets = targetsOf(field, object.values.get(key))
      if (!targets.some((uuid) => objects.has(uuid))) continue
      fragment.properties[key] = field.shape === 'list' ? [] : null
    }
    return Object.keys(fragment.properties).length > 0 ? [fragment] : []
  }
}
