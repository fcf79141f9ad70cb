import type { ChangeSet } from 'y-jetstream'
import { nameOf } from './reading.js'
import type { FieldInfo } from './schema.js'

export type Outcome = 'completed' | 'reverted' | 'pending' | 'unknown'

/** What became of some edits. A single edit that may wait for the server has no way to tell. */
export class Fate {
  source: Pick<ChangeSet, 'state'> | { state: Outcome } | undefined

  constructor(readonly outer?: Fate) {}

  get outcome(): Outcome {
    return this.source?.state ?? this.outer?.outcome ?? 'pending'
  }

  end(state: Outcome): void {
    this.source = { state }
  }
}

interface Entry {
  /** The name of the object. */
  readonly object: string
  /** The object's name and the field's, where the entry is about a field. */
  readonly place: string
  readonly fate: Fate
  readonly peer: string
}

export const placeOf = (object, field: Pick<FieldInfo, 'name'>) => `${nameOf(object)}.${field.name}`

/** What users meant by their edits, written down without the engine's help. */
export class Ledger {
  readonly creations: Entry[] = []
  /** An object was put into an owned field: `place`, of `owner`. */
  readonly placements: (Entry & { owner: string; single: boolean })[] = []
  readonly removals: Entry[] = []
  /** Plain values, each with its key if it is in a map. */
  readonly writes: (Entry & { key?: string; value: unknown })[] = []
  readonly increments: (Entry & { amount: number })[] = []
  /** Elements of lists and texts. Each is unique in a run. */
  readonly insertions: (Entry & { element: string })[] = []
  readonly deletions: (Entry & { element: string })[] = []
  /** Every unique string that was written. */
  readonly secrets: (Entry & { secret: string })[] = []
  /** Elements that were moved, and so written a second time. */
  readonly copied = new Set<string>()
  /** Objects and places whose content was replaced whole. */
  readonly overwritten = new Set<string>()
  /** The peers that have used undo. */
  readonly undoers = new Set<string>()

  isOverwritten({ object, place }: Entry): boolean {
    return this.overwritten.has(object) || this.overwritten.has(place)
  }
}
