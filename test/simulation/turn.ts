import { JetstreamError } from 'y-jetstream'
import { Fate, placeOf } from './ledger.js'
import type { Peer } from './peer.js'
import { Random } from './random.js'
import { nameOf, reachable, targetsOf } from './reading.js'
import { type FieldInfo, fieldsOf } from './schema.js'
import type { World } from './world.js'

/** Its `id` names what it makes, and its `seed` decides the rest, whatever steps came before. */
export interface Step {
  readonly id: number
  readonly kind: string
  readonly peer: number
  readonly seed: number
}

/** What the engine rightly says to edits that are made at random. */
const FAIR_OBJECTIONS = ['validation-failed', 'ownership-cycle', 'duplicate-uuid']

/** One step as it is being taken. */
export class Turn {
  readonly random: Random
  readonly notes: string[] = []
  /** That of the edits now being made. */
  fate = new Fate()
  /** Whether those are inside a change set or a gesture. */
  grouped = false
  #made = 0
  #unplaced: string[] = []

  constructor(
    readonly world: World,
    readonly step: Step,
    readonly peer: Peer,
  ) {
    this.random = new Random(step.seed)
  }

  note(text: string): void {
    this.notes.push(text)
  }

  label(prefix: string): string {
    return `${prefix}${this.step.id}_${this.#made++}`
  }

  /** A string that no other step writes. */
  token(): string {
    const token = `<${this.label('v')}>`
    this.#unplaced.push(token)
    return token
  }

  /** A character that no other step types. Some are surrogate pairs. */
  character(): string {
    const first = this.random.chance(0.2) ? 0x20000 : 0x4e00
    return String.fromCodePoint(first + this.step.id * 64 + this.#made++)
  }

  /** The ledger's entry for an edit to this object, which takes the tokens made for it. */
  entry(object, field?: FieldInfo) {
    const place = field ? placeOf(object, field) : ''
    const entry = { object: nameOf(object), place, fate: this.fate, peer: this.peer.name }
    for (const secret of this.#unplaced.splice(0)) {
      this.world.ledger.secrets.push({ ...entry, secret })
    }
    if (field?.guarded || this.peer.traits.access === 'confirm') this.peer.noteProposal()
    return entry
  }

  /** An attached object. A lazy peer chooses among the few that a short walk meets. */
  pickObject(fits: (object) => boolean) {
    const candidates = this.peer.traits.lazy ? this.#walk() : reachable(this.peer.root)
    // All peers favour the same two objects, so that their edits often meet.
    const favourite = new Random(this.world.seed * 2 + this.random.below(2))
    const random = this.random.chance(0.6) ? favourite : this.random
    return random.pickByName([...candidates].filter(fits), (object) => object.label)
  }

  /** A field of an object, which now and then is a removed one. */
  pickField(fits: (field: FieldInfo) => boolean) {
    const { guards } = this.world.options
    const allowed = (field) => fits(field) && (guards || !field.guarded)
    const hasOne = (object) => fieldsOf(object).some(allowed)
    const object = (this.random.chance(0.05) && this.pickKept(hasOne)) || this.pickObject(hasOne)
    if (!object) return undefined
    const field = this.random.pick(fieldsOf(object).filter(allowed))
    return { object, field, path: `${object.label}.${field.key}` }
  }

  pickKept(fits: (object) => boolean) {
    // What fragments made in a change set that threw is left with no values, and so has no name.
    const named = [...this.peer.kept].filter(({ label }) => label !== '')
    return this.random.pickByName(named.filter(fits), (object) => object.label)
  }

  /** Runs `task` under a fate of its own, which is returned. It is reverted if `task` is refused. */
  attempt(task: (fate: Fate) => void, grouped = this.grouped): Fate {
    const outer = { fate: this.fate, grouped: this.grouped }
    const fate = (this.fate = new Fate(outer.fate))
    this.grouped = grouped
    try {
      task(fate)
    } catch (error) {
      if (!(error instanceof JetstreamError && FAIR_OBJECTIONS.includes(error.code))) throw error
      fate.end('reverted')
      this.note(`-> threw ${error.code}`)
      this.world.count(`threw ${error.code}`)
    } finally {
      Object.assign(this, outer)
    }
    return fate
  }

  /** Makes one edit, and returns whether there was anything to make it on. */
  edit(kind = this.random.pick(this.world.enabledEdits)): boolean {
    let applied = true
    const fate = this.attempt(() => (applied = this.world.edits[kind](this) !== false))
    if (!this.grouped && !fate.source) fate.end(this.peer.isCertain ? 'completed' : 'unknown')
    if (applied) this.world.count(kind)
    return applied
  }

  someEdits(): void {
    for (let left = 1 + this.random.below(3); left > 0; left--) this.edit()
  }

  #walk() {
    const met = new Set([this.peer.root])
    const random = new Random(this.random.uint32())
    for (let object = this.peer.root, left = 4; left > 0; left--) {
      const field = random.pick(fieldsOf(object).filter(({ target }) => target))
      const targets = targetsOf(object, field)
      for (const target of targets) met.add(target)
      object = random.pickByName(targets, (target) => target.label) ?? object
    }
    return met
  }
}
