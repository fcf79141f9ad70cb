import { ID_LENGTH } from '../schema/ids.js'
import type { StoredField } from '../schema/kinds.js'
import type { DocumentReader } from './reader.js'

// An owner is the key of an owned field. An entry in an owned field counts only if that field is
// its object's owner, or if the object never had one.

/** The owner of an object that was taken out of its last one. */
export const NOBODY = ''

/** After an id, names the owner that counts if the object's record has none. */
const SPARE = '='

interface Move {
  readonly to: string
  readonly from: string
  /** A Lamport count, which picks the move that gives way in a cycle. */
  readonly count: number
}

function parseMove(text: unknown): Move | undefined {
  try {
    const [to, from, count] = JSON.parse(text as string) as unknown[]
    const valid = typeof to === 'string' && typeof from === 'string' && typeof count === 'number'
    return valid ? { to, from, count } : undefined
  } catch {
    return undefined
  }
}

/** Decides the one owner of each owned object, the same way on every peer. */
export class Ownership {
  readonly #reader: DocumentReader
  #moves: Map<string, Move> | undefined
  readonly #spares = new Map<string, string>()
  #highestCount = 0
  /** The objects whose last move gave way, with the owner that they fell back to. */
  #fallbacks = new Map<string, string>()

  constructor(reader: DocumentReader) {
    this.#reader = reader
  }

  get fallbacks(): ReadonlyMap<string, string> {
    this.#load()
    return this.#fallbacks
  }

  ownerOf(id: string): string | undefined {
    const move = this.#load().get(id)
    return move ? (this.#fallbacks.get(id) ?? move.to) : this.#birthOwnerOf(id)
  }

  spareOwnerOf(id: string): string | undefined {
    this.#load()
    return this.#spares.get(id)
  }

  /**
   * Writes a birth owner beside the record, which could lose to a peer's that has none. The object
   * would then count in every field that a third peer had made it in.
   */
  keepSpare(id: string, owner: string): void {
    this.#load()
    this.#spares.set(id, owner)
    this.#reader.owners.set(id + SPARE, owner)
  }

  /** Applies the rules for references, and for lists of them, to a stored value. */
  arrange(id: string, field: StoredField, stored: unknown): unknown {
    if (field.leaf !== 'ref' || stored === undefined) return stored
    if (field.shape === 'list' ? !Array.isArray(stored) : !field.owned) return stored
    // A list is an ordered set: the first entry for an object wins.
    const entries = new Set(field.shape === 'list' ? (stored as unknown[]) : [stored])
    if (field.owned && !this.#reader.isGuarded(id, field)) {
      const key = id + field.suffix
      for (const entry of entries) {
        const owner = typeof entry === 'string' ? this.ownerOf(entry) : undefined
        if (entry === null || (owner !== undefined && owner !== key)) entries.delete(entry)
      }
      const returned = [...this.fallbacks].filter(([, owner]) => owner === key)
      for (const entry of returned.map(([child]) => child).sort()) entries.add(entry)
      if (entries.size === 0 && field.shape === 'value') return null
    }
    return field.shape === 'list' ? [...entries] : [...entries][0]
  }

  /** Writes a move. Call it inside a transaction. */
  move(id: string, to: string): void {
    const move = { to, from: this.ownerOf(id) ?? NOBODY, count: ++this.#highestCount }
    // A fallback that is written down has no earlier place to return to.
    if (move.from === to) move.from = NOBODY
    this.#load().set(id, move)
    this.#fallbacks.delete(id)
    this.#reader.owners.set(id, JSON.stringify([move.to, move.from, move.count]))
  }

  /** The objects that own each other in a ring above `id`, if any do. */
  cycleAbove(id: string, acyclic = new Set<string>()): string[] | undefined {
    const path = new Set<string>()
    let current: string | undefined = id
    while (current && !acyclic.has(current)) {
      if (path.has(current)) return [...path].slice([...path].indexOf(current))
      path.add(current)
      current = this.ownerOf(current)?.slice(0, ID_LENGTH)
    }
    for (const visited of path) acyclic.add(visited)
    return undefined
  }

  /** Takes in moves and records that arrived. Returns the owners that may have gained or lost an object. */
  absorb(keys: readonly string[], records: ReadonlySet<string>): string[] {
    const moves = this.#moves
    if (!moves || keys.length + (moves.size && records.size) === 0) return []
    const ids = keys.map((key) => key.slice(0, ID_LENGTH))
    const affected = ids.map((id) => this.ownerOf(id))
    for (const key of keys) this.#readEntry(moves, key)
    const acyclic = new Set<string>()
    if (
      this.#fallbacks.size > 0 ||
      [...ids, ...records].some((id) => this.cycleAbove(id, acyclic))
    ) {
      const earlier = this.#fallbacks
      this.#breakCycles(moves)
      for (const [id, owner] of [...earlier, ...this.#fallbacks]) {
        affected.push(owner, moves.get(id)?.to)
      }
    }
    return [...affected, ...ids.map((id) => this.ownerOf(id))].filter(
      (owner) => !!owner,
    ) as string[]
  }

  #load(): Map<string, Move> {
    if (this.#moves) return this.#moves
    const moves = (this.#moves = new Map<string, Move>())
    for (const key of this.#reader.owners.keys()) this.#readEntry(moves, key)
    this.#breakCycles(moves)
    return moves
  }

  #birthOwnerOf(id: string): string | undefined {
    return this.#reader.birthOwner(id) ?? this.#spares.get(id)
  }

  #readEntry(moves: Map<string, Move>, key: string): void {
    const entry = this.#reader.owners.get(key)
    if (key.endsWith(SPARE)) {
      if (typeof entry === 'string') this.#spares.set(key.slice(0, -1), entry)
      else this.#spares.delete(key.slice(0, -1))
      return
    }
    const move = parseMove(entry)
    if (move) moves.set(key, move)
    else moves.delete(key)
    this.#highestCount = Math.max(this.#highestCount, move?.count ?? 0)
  }

  /** In each cycle the latest move falls back: to where it came from, then to its birth owner. */
  #breakCycles(moves: Map<string, Move>): void {
    this.#fallbacks = new Map()
    const untried = new Map<string, string[]>()
    const optionsOf = (id: string): string[] => {
      const move = moves.get(id)
      const earlier = move ? [move.from, this.#birthOwnerOf(id) ?? NOBODY] : []
      if (!untried.has(id)) untried.set(id, earlier.filter(Boolean))
      return untried.get(id)!
    }
    const acyclic = new Set<string>()
    for (const start of [...moves.keys()].sort()) {
      for (let cycle; (cycle = this.cycleAbove(start, acyclic));) {
        const [latest] = cycle
          .filter((id) => optionsOf(id).length > 0)
          .sort((a, b) => moves.get(b)!.count - moves.get(a)!.count || (a < b ? 1 : -1))
        if (latest === undefined) break
        this.#fallbacks.set(latest, optionsOf(latest).shift()!)
      }
    }
  }
}
