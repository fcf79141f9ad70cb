import { JetstreamError } from '../errors.js'
import type { ModelField } from '../schema/definition.js'
import { uuidOf } from '../schema/ids.js'
import type { Emitter } from '../signal.js'
import type { Guests } from './guests.js'
import type { ModelType } from './model-type.js'

// A held value is the form in which a node keeps it: as stored, but with a node for a reference.

export type Edit = { readonly node: Node; readonly field: ModelField; silent?: boolean } & (
  | { readonly op: 'set'; readonly value: unknown; readonly previous: unknown }
  | { readonly op: 'add'; readonly amount: number; readonly previous: number }
  | {
      readonly op: 'put'
      readonly key: string
      readonly value: unknown
      readonly previous: unknown
    }
  | {
      readonly op: 'splice'
      readonly index: number
      readonly removed: readonly unknown[]
      readonly inserted: readonly unknown[]
      /** The items on either side of the edit. */
      readonly left: unknown
      readonly right: unknown
    }
  | {
      readonly op: 'type'
      readonly index: number
      readonly count: number
      readonly text: string
      /** The slot's own value before the edit. */
      readonly previous: string | null
    }
  /** Says that a field changed which is read straight from the document. */
  | { readonly op: 'touch' }
)

export type EditOf<Op extends Edit['op']> = Extract<Edit, { op: Op }>

/** What a scope wants done with a change, beyond writing it. */
export interface Intent {
  readonly home: Home
  /** Called if the change is rolled back. */
  abort(error: unknown): void
}

/** Writes a change that can no longer fail. It calls `done` while its transaction is open. */
export type Commit = (done: () => void) => void

/** A scope, as its objects see it. */
export interface Home {
  readonly scope: object
  readonly root: Node
  /** The nodes whose home this is. */
  readonly nodes: Map<string, Node>
  readonly guests: Guests<Node>
  /** Whether every link below the root is loaded. Until something is unlinked, it need not be. */
  indexed: boolean
  /** Whether other code has a Yjs transaction open, of whose writes nothing is known yet. */
  readonly inForeignTransaction: boolean
  /** The held value that the document gives. */
  read(node: Node, field: ModelField): unknown
  load(slot: Slot): void
  /** Loads the plain fields that are not loaded yet. They all come from one record. */
  loadPlain(node: Node): void
  /** Reads a loaded slot again, as part of the change in progress. */
  refresh(slot: Slot): void
  /** Whether the document has the object's record, so that peers may have edited it. */
  isStored(node: Node): boolean
  textLength(slot: Slot): number
  /** The Yjs type behind a text or a rich text. */
  share(slot: Slot): unknown
  /** Checks a change to this scope's objects, and throws if it must not be written. */
  prepare(edits: readonly Edit[], intents: readonly Intent[]): Commit
  report(error: JetstreamError): void
}

export interface Channels {
  change: [key: string]
  /** The keys that changed in one turn, each with the number of its last change. */
  queued: [keys: ReadonlyMap<string, number>]
  tree: [lastChange: number]
  attach: [scope: object]
  detach: [scope: object]
  addedToParent: [parent: object, key: string]
  removedFromParent: [parent: object, key: string]
  collectionAdd: [key: string, item: unknown, position: number | string]
  collectionRemove: [key: string, item: unknown, position: number | string]
  error: [errors: string[]]
}

/** For an adapter: called with the fields that a change altered, as it ends and before observers. */
export type ChangeHook = (node: Node, changed: readonly (readonly Edit[])[]) => void

export type Observers = { [Name in keyof Channels]?: Emitter<Channels[Name]> }

const NOTHING_LOADED: unknown[] = []

/** The state behind a model. It can exist, and be linked, before its model is made. */
export class Node {
  /** By field index: a plain field's held value, or any other's slot. Undefined until loaded. */
  values = NOTHING_LOADED
  model: object | null = null
  /** The scope whose document has, or is about to have, this object. It stays once removed. */
  home: Home | null = null
  /** The scope from whose root it can be reached. */
  attachedTo: Home | null = null
  parents: Slot | Set<Slot> | null = null
  observers: Observers | null = null
  onChange: ChangeHook | null = null
  /** Whether another peer could make an object with this id. */
  sharedId = false

  constructor(
    readonly type: ModelType,
    public id: string,
  ) {}

  get className(): string {
    return this.type.definition.name
  }

  keep(field: ModelField, value: unknown): void {
    if (this.values === NOTHING_LOADED) {
      this.values = new Array<unknown>(this.type.definition.fields.length)
    }
    this.values[field.index] = value
  }

  error(code: string, problem: string, field?: ModelField, errors?: string[]): JetstreamError {
    const { className } = this
    const message = `${field ? `${className}.${field.key}` : className}: ${problem}`
    const details = { className, field: field?.key, uuid: uuidOf(this.id), errors }
    return new JetstreamError(code, message, details)
  }
}

/** The state of a reference or a container. */
export class Slot {
  /**
   * A node or null, an array, a `Map`, or a number. A text or rich text has null here while its
   * content is the document's.
   */
  value: unknown = null
  /** What the field reads as, for a container. */
  handle: object | null = null
  /** Something worked out from the value, dropped on each change. */
  cache: unknown = undefined
  /** Whether a list's items are exactly the document's entries, so that positions carry over. */
  exact = true
  /** How many keys of a map hold each node. */
  counts: Map<Node, number> | null = null
  /** Edits to the document's text that the change in progress will write. */
  staged: EditOf<'type'>[] | null = null
  /** How much longer those edits make the text. */
  stagedGrowth = 0
  /** Whether a text may hold a surrogate pair. Undefined until it is needed. */
  hasPairs: boolean | undefined = undefined

  constructor(
    readonly node: Node,
    readonly field: ModelField,
  ) {}
}
