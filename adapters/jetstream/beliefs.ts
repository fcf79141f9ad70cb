import type { ModelField } from '../../src/schema/definition.js'
import { type Json, sameValue } from '../../src/schema/json.js'
import type { Guise } from './exposure.js'
import { distance, isMergeable } from './merge.js'

const MOST_CANDIDATES = 8

/** A value that the client has from the server's message `index` on. */
interface Version {
  readonly value: Json | undefined
  readonly index: number
}

/** One property of one of the client's objects. */
export interface Cell {
  readonly object: HeldObject
  readonly key: string
  readonly field: ModelField
}

/** An object that the client has, or will have once it has read all that was sent. */
export interface HeldObject {
  readonly uuid: string
  readonly guise: Guise
  /** Undefined where nothing is known. */
  readonly values: Map<string, Json | undefined>
  /** The message that added it, if the client may have had it before. Otherwise 0. */
  readonly restatedAt: number
}

export function nameOf({ object, key }: Cell): string {
  return object.uuid + key
}

export function cellsOf(object: HeldObject): Cell[] {
  return Array.from(object.guise.fields, ([key, field]) => ({ object, key, field }))
}

export function targetsOf(field: ModelField, value: Json | undefined): string[] {
  if (!field.target) return []
  const leaves = Array.isArray(value) ? (value as Json[]) : [value]
  return leaves.filter((leaf) => typeof leaf === 'string')
}

/** The version on which a client most likely made `written`. The older is the safer guess. */
function likeliestBase(field: ModelField, versions: readonly Version[], written: Json): number {
  const newest = versions.length - 1
  if (newest === 0 || !isMergeable(field, written)) return 0
  let best = { position: newest, cost: Infinity }
  versions.forEach(({ value }, position) => {
    const isCandidate = position === 0 || position > newest - MOST_CANDIDATES
    if (!isCandidate || !isMergeable(field, value)) return
    const cost = distance(value, written)
    // Clients send only what changed, so a match with a version means that they had a later one.
    if (cost === 0 && position < newest && field.shape !== 'counter') {
      best = { position: newest, cost: Infinity }
    } else if (cost > 0 && cost < best.cost) {
      best = { position, cost }
    }
  })
  return best.position
}

/** What the server believes that one client's copy of a scope holds. */
export class Beliefs {
  readonly objects = new Map<string, HeldObject>()
  /** For the cells that were sent lately: each value that a write may yet build on, oldest first. */
  readonly #trails = new Map<string, Version[]>()
  /** The links that were sent lately to objects that the client was believed to have. */
  #relinks: { uuid: string; index: number }[] = []
  /** The last message that took an object away. */
  #lastRemoval = 0
  readonly #settled: () => number

  /** `settled` gives the last message that every write from now on has taken into account. */
  constructor(settled: () => number) {
    this.#settled = settled
  }

  /** Whether the client may still have objects that it was told to drop. */
  get isRemovalInFlight(): boolean {
    return this.#lastRemoval > this.#settled()
  }

  noteRemoval(index: number): void {
    this.#lastRemoval = index
  }

  noteRelink(uuid: string, index: number): void {
    this.#relinks.push({ uuid, index })
  }

  /**
   * For when the client has unlinked something. It may have dropped an object that a message on its
   * way links to, so those are forgotten. Returns the cells that link to them.
   */
  doubtRelinks(): Cell[] {
    const settled = this.#settled()
    const recent = this.#relinks.splice(0).filter(({ index }) => index > settled)
    const doubted = new Set(recent.map(({ uuid }) => uuid))
    for (const uuid of doubted) this.objects.delete(uuid)
    if (doubted.size === 0) return []
    const linksToDoubted = ({ object, key, field }: Cell): boolean =>
      targetsOf(field, object.values.get(key)).some((uuid) => doubted.has(uuid))
    return [...this.objects.values()].flatMap(cellsOf).filter(linksToDoubted)
  }

  meet(uuid: string, guise: Guise, restatedAt = 0): HeldObject {
    const object = { uuid, guise, values: new Map<string, Json | undefined>(), restatedAt }
    this.objects.set(uuid, object)
    return object
  }

  /** Whether a value is on its way that the client's next write could cross. */
  isInFlight(cell: Cell): boolean {
    return this.#versionsOf(cell).length > 1
  }

  /** The client has this value from the message `index` on. */
  tell(cell: Cell, value: Json | undefined, index: number): void {
    this.allow(cell, value, index)
    cell.object.values.set(cell.key, value)
  }

  /** The client's writes may build on this value until it has read the message `index`. */
  allow(cell: Cell, value: Json | undefined, index: number): void {
    const versions = this.#versionsOf(cell)
    versions.push({ value, index })
    this.#trails.set(nameOf(cell), versions)
  }

  /**
   * Takes a write of the client's. `base` is what it replaced there. If it `crossed` a value on its
   * way down, that may have overwritten it.
   */
  hear(cell: Cell, written: Json): { base: Json | undefined; crossed: boolean } {
    const { object, key, field } = cell
    const versions = this.#versionsOf(cell)
    const position = likeliestBase(field, versions, written)
    const later = versions.slice(position + 1)
    if (later.length > 0) this.#trails.set(nameOf(cell), [{ value: written, index: 0 }, ...later])
    else this.#trails.delete(nameOf(cell))

    // Of the objects that a link holds, only those are certain that every such value kept.
    let certain = targetsOf(field, written)
    for (const { value } of later) {
      const kept = new Set(targetsOf(field, value))
      certain = certain.filter((uuid) => kept.has(uuid))
    }
    // Sending a link again is costly, so there the guess is trusted.
    const mayHaveCrossed = field.target ? later.length > 0 : versions.length > 1
    const crossed = mayHaveCrossed || object.restatedAt > this.#settled()
    const isLinkInDoubt = field.target && crossed
    const remains = field.shape === 'list' ? certain : certain.at(0)
    object.values.set(key, isLinkInDoubt ? remains : written)
    return { base: versions[position].value, crossed }
  }

  /** Forgets the objects that the root no longer reaches, as the client does, and returns them. */
  sweep(root: HeldObject): HeldObject[] {
    const reached = new Set([root])
    for (const { guise, values } of reached) {
      for (const [key, field] of guise.fields) {
        for (const uuid of targetsOf(field, values.get(key))) {
          const target = this.objects.get(uuid)
          if (target) reached.add(target)
        }
      }
    }
    if (reached.size === this.objects.size) return []
    const dropped = [...this.objects.values()].filter((object) => !reached.has(object))
    for (const object of dropped) {
      this.objects.delete(object.uuid)
      for (const cell of cellsOf(object)) this.#trails.delete(nameOf(cell))
    }
    return dropped
  }

  /** Lets go of the values that no write can build on any more. */
  forgetSettled(): void {
    const settled = this.#settled()
    this.#relinks = this.#relinks.filter(({ index }) => index > settled)
    for (const [name, versions] of this.#trails) {
      if (versions.at(-1)!.index <= settled) this.#trails.delete(name)
    }
  }

  holds({ object, key }: Cell, value: Json): boolean {
    return sameValue(object.values.get(key), value)
  }

  #versionsOf(cell: Cell): Version[] {
    const versions = this.#trails.get(nameOf(cell)) ?? []
    const settled = this.#settled()
    const firstUnsettled = versions.findIndex(({ index }) => index > settled)
    if (firstUnsettled < 0) return [{ value: cell.object.values.get(cell.key), index: 0 }]
    versions.splice(0, firstUnsettled - 1)
    return versions
  }
}
