import { JetstreamError } from '../errors.js'
import { contentOf } from '../model/edits.js'
import type { Commit, Edit, Intent, Node, Slot } from '../model/node.js'
import { defaultOf, hasComputedDefault, heldToWire } from '../model/values.js'
import { sameValue } from '../schema/json.js'
import { Emitter } from '../signal.js'
import type { Tracker } from './change-set.js'
import { Committer, lastValues, type CommitOptions, type Written } from './committer.js'
import { checkCreated, enrol, findAdoptions, findCreated, linkedBy } from './enrolment.js'
import { Layer } from './layer.js'
import type { Access } from './link.js'
import { claimsOf, creationOf, operationsOf, type Operation } from './operations.js'
import { Pending, type PendingParts } from './pending.js'
import type { Stage } from './perform.js'
import type { Catalog } from './catalog.js'
import { keyOf, type Projection } from './projection.js'
import { Throttle } from './throttle.js'
import type { Watcher } from './watcher.js'

/** How the edits of a change are to be written. */
export interface ScopeIntent extends Intent {
  readonly tracker?: Tracker
  readonly confirm?: boolean
  readonly procedure?: string
  /** The gesture that the edits belong to. */
  readonly gesture?: Layer
  /** The edits that fragments made, which other peers may be making too. */
  readonly seeds?: ReadonlySet<Edit>
  /** Keeps the change out of undo histories, if it is written at once. */
  readonly skipsUndo?: boolean
  readonly onWritten?: (written: Written) => void
}

type ValueOperation = Extract<Operation, { op: 'set' | 'put' }>

/** A change that has passed every check. */
interface Change {
  /** All of its edits, as models show them. */
  readonly shown: readonly Edit[]
  /** Those that need writing. */
  readonly edits: readonly Edit[]
  readonly created: readonly Node[]
  readonly intents: readonly ScopeIntent[]
  readonly confirm: boolean
}

/** A new object whose guarded fields have their constant defaults needs nothing from the server. */
function setsGuardedField(node: Node, replacesAnother: boolean): boolean {
  return node.type.definition.synced.some((field) => {
    if (!field.guarded) return false
    if (replacesAnother || hasComputedDefault(field)) return true
    const values = [contentOf(node, field), defaultOf(node.className, field)]
    const [given, usual] = values.map((held) => heldToWire(field, held))
    return !sameValue(given, usual)
  })
}

/** The fields that only fragments edited: with a user's own edits, content is no longer shared. */
function seedKeysOf(
  edits: readonly Edit[],
  intents: readonly ScopeIntent[],
): Set<string> | undefined {
  if (!intents.some((intent) => intent.seeds)) return undefined
  const keys = new Set(edits.map(keyOf))
  for (const edit of edits) {
    if (!intents.some((intent) => intent.seeds?.has(edit))) keys.delete(keyOf(edit))
  }
  return keys
}

/** Sends each change to the document, or into a layer of the overlay. */
export class Router implements PendingParts {
  access: Access = 'write'
  readonly home: Stage['home']
  readonly projection: Projection
  readonly catalog: Catalog
  readonly committer: Committer
  readonly pending: Pending
  readonly throttle = new Throttle((layers) => this.pending.close(layers))
  /** Fires inside the transaction, for each change that this scope writes. */
  readonly onWritten = new Emitter<[written: Written, atomic: boolean]>()

  constructor(
    stage: Stage,
    readonly watcher: Watcher,
  ) {
    this.home = stage.home
    this.projection = stage.projection
    this.catalog = stage.catalog
    this.committer = new Committer(stage.home, stage.projection)
    this.pending = new Pending(this)
  }

  prepare(shown: readonly Edit[], intents: readonly ScopeIntent[]): Commit {
    const { overlay } = this.pending
    const edits = lastValues(shown)
    const created = findCreated(this.home, edits)
    if (created.length > 0) checkCreated(this.home, this.projection, this.catalog, created)
    const confirm = !this.committer.isAuthority && this.#needsConfirmation(edits, created, intents)
    const change = { shown, edits, created, intents, confirm }
    const gesture = intents.find((intent) => intent.gesture)?.gesture
    if (
      gesture &&
      [...overlay.creatorsFor(edits, created)].some((layer) => layer.open && layer !== gesture)
    ) {
      const message = 'A gesture cannot use an object that another open gesture created'
      throw new JetstreamError('invalid-operation', message)
    }

    const namesProcedure = intents.some((intent) => intent.procedure !== undefined)
    if (namesProcedure && overlay.layers.some((layer) => layer.open && layer.procedure)) {
      const message = 'A procedure is already part of an open gesture, which can hold only one'
      throw new JetstreamError('invalid-operation', message)
    }
    if (gesture || confirm || overlay.layers.length > 0) overlay.checkTwins(created, shown)

    return (done) => {
      const mayWait = intents.length === 0 && created.length === 0 && !this.committer.isAuthority
      const open = gesture ?? (mayWait ? this.throttle.layerFor(edits) : undefined)
      if (!open && !confirm && overlay.isClearOf(shown)) this.#writeNow(change, done)
      else this.#stage(change, open ?? new Layer('changeSet'), done)
    }
  }

  writeLayer(edits: readonly Edit[], created: readonly Node[], atomic: boolean): Written {
    return this.#write(edits, created, [], { wantsClocks: true }, atomic)
  }

  #needsConfirmation(
    edits: readonly Edit[],
    created: readonly Node[],
    intents: readonly ScopeIntent[],
  ): boolean {
    if (intents.some((intent) => intent.procedure !== undefined)) return true
    if (edits.length === 0) return false
    const { reader } = this.projection
    return (
      this.access === 'confirm' ||
      intents.some((intent) => intent.confirm) ||
      edits.some(({ node, field }) => reader.isGuarded(node.id, field)) ||
      created.some((node) => setsGuardedField(node, node.sharedId && reader.has(node.id)))
    )
  }

  #writeNow({ shown, edits, created, intents }: Change, done: () => void): void {
    const finish = (): void => {
      for (const intent of intents) intent.tracker?.end()
      done()
    }
    if (edits.length === 0) return finish()
    this.watcher.transact(() => {
      const outdated = created.length > 0 ? enrol(this.home, created) : []
      const seeds = seedKeysOf(shown, intents)
      const wantsClocks = intents.some((intent) => intent.onWritten)
      const written = this.#write(
        edits,
        created,
        outdated,
        { seeds, wantsClocks, skipsUndo: intents.some((intent) => intent.skipsUndo) },
        intents.length > 0,
      )
      for (const intent of intents) intent.onWritten?.(written)
      finish()
    })
  }

  #write(
    edits: readonly Edit[],
    created: readonly Node[],
    outdated: Slot[],
    options: CommitOptions,
    atomic: boolean,
  ): Written {
    const written = this.committer.write(edits, created, this.watcher.settled, outdated, options)
    for (const slot of outdated) slot.node.home?.refresh(slot)
    if (this.onWritten.hasListeners) this.onWritten.emit(written, atomic)
    return written
  }

  /** Makes a change part of a layer, and writes that at once if nothing holds it back. */
  #stage(change: Change, own: Layer, done: () => void): void {
    const { pending } = this
    const { overlay } = pending
    const { edits, created } = change
    const adoptions = findAdoptions(edits, created)
    const adopted = new Set(adoptions.flatMap(linkedBy))
    const shown = [...change.shown, ...adoptions]
    const operations = [
      ...created.map((node) => creationOf(node, adopted)),
      ...[...edits, ...adoptions].flatMap((edit) => operationsOf(edit, overlay.cells)),
    ]
    const superseded = this.#supersede(operations, own)
    const layer = this.#place(change, operations, own)
    const outdated = enrol(this.home, created)
    for (const node of created) {
      layer.created.set(node.id, node)
      overlay.creators.set(node, layer)
    }

    const finish = (): void => {
      for (const slot of outdated) slot.node.home?.refresh(slot)
      pending.proposeAll()
      done()
    }
    if (pending.canLand(layer)) {
      return this.watcher.transact(() => {
        overlay.rebase(() => pending.land(layer), shown)
        finish()
      })
    }
    pending.add(layer)
    if (superseded || !overlay.tryKeep(layer, shown)) overlay.rebase(() => {}, shown)
    finish()
  }

  /** Adds a change to its layer, behind those that it depends on. */
  #place(
    { edits, created, intents, confirm }: Change,
    operations: readonly Operation[],
    own: Layer,
  ): Layer {
    const { overlay } = this.pending
    const creators = overlay.creatorsFor(edits, created)
    const earlier = [...creators, ...overlay.conflictsOf(operations, own)]
    // What depends on a gesture in progress becomes part of it.
    const layer = (own.kind !== 'gesture' && earlier.find((other) => other.open)) || own
    for (const other of earlier) if (!other.open) layer.waitsFor.add(other)
    for (const other of creators) if (!other.open) layer.needs.add(other)
    layer.addOperations(operations)
    layer.confirm ||= confirm
    layer.atomic ||= intents.length > 0
    for (const { tracker, procedure } of intents) {
      if (tracker) layer.trackers.push(tracker)
      layer.procedure = procedure ?? layer.procedure
    }
    return layer
  }

  /** Drops the values in open layers that these operations overwrite. Returns whether it did. */
  #supersede(operations: readonly Operation[], own: Layer): boolean {
    // A group of edits that the server will judge as a whole keeps all of its values.
    const others = this.pending.overlay.layers.filter(
      (layer) => layer.open && layer !== own && !(layer.confirm && layer.atomic),
    )
    if (others.length === 0) return false
    // Setting an owned reference may be half of a move, which must not be parted from the rest.
    const isValue = (operation: Operation): operation is ValueOperation =>
      (operation.op === 'set' || operation.op === 'put') &&
      !this.home.nodes.get(operation.id)?.type.definition.bySuffix.get(operation.field)?.owned
    const firsts = new Map<string, ValueOperation>()
    for (const operation of operations.filter(isValue).reverse()) {
      firsts.set(claimsOf(operation)[0], operation)
    }
    const successorOf = (operation: Operation): ValueOperation | undefined =>
      isValue(operation) ? firsts.get(claimsOf(operation)[0]) : undefined
    const overwritten = others.filter((layer) =>
      [...firsts.keys()].some((claim) => layer.claims.has(claim)),
    )
    for (const layer of overwritten.toReversed()) {
      // What they overwrite is now the value that the first dropped one had overwritten.
      for (const dropped of layer.operations.filter(isValue).reverse()) {
        const successor = successorOf(dropped)
        if (successor) successor.expected = dropped.expected
      }
      layer.dropOperations((operation) => successorOf(operation) !== undefined)
    }
    return overwritten.length > 0
  }
}
