import type { Awareness } from 'y-protocols/awareness'
import { describeValue, JetstreamError } from '../errors.js'
import { findNode } from '../model/instances.js'
import type { Model } from '../model/model.js'
import {
  acceptContent,
  acceptLeaf,
  defaultOf,
  expose,
  fitsTarget,
  heldToWire,
  runChecks,
} from '../model/values.js'
import type { List, ModelMap } from '../schema/containers.js'
import { Definition, type ModelField } from '../schema/definition.js'
import { schemaError } from '../schema/field-builder.js'
import type { Fields, Init, Read } from '../schema/field-types.js'
import { uuidOf } from '../schema/ids.js'
import { isPlainObject, sameValue, type Json } from '../schema/json.js'
import { leafFromWire, mapLeaves } from '../schema/kinds.js'
import type { Engine } from '../scope/engine.js'
import { engineOf, type Scope } from '../scope/scope.js'
import { Emitter, type Cancel, type Signal } from '../signal.js'
import { holdAwareness } from './awareness.js'
import { ownMotion, PeerMotion } from './motion.js'

/** One client's state. A list reads as an array, and a map as a `Map`. */
export type PresenceState<F extends Fields> = {
  readonly [K in keyof F]: Read<F[K]> extends List<infer T>
    ? readonly T[]
    : Read<F[K]> extends ModelMap<infer T>
      ? ReadonlyMap<string, T>
      : Read<F[K]>
}

const NAME = 'Presence'
/** Our keys in an awareness state, which editor bindings share. */
const STATE_KEY = 'jetstream.state.1'
const MOTION_KEY = 'jetstream.motion.1'

type Wire = Record<string, unknown>

/** A state as it is read. `resolved` has each field's wire form, less what is not in this scope. */
interface Reading {
  readonly wire: unknown
  readonly resolved: readonly Json[]
  readonly state: Record<string, unknown>
}

// Each `Presence` of a scope adds its fields to the one state that its client has.
const ownWires = new WeakMap<Awareness, Set<Wire>>()

/** What each client of a scope is doing now. None of it is stored. */
export class Presence<F extends Fields = Fields> {
  /** For editor bindings, which keep their carets here under keys of their own. */
  readonly awareness: Awareness
  readonly #scope: Scope
  readonly #engine: Engine
  readonly #definition: Definition
  readonly #defaults: Wire
  readonly #wire: Wire
  readonly #motion: PeerMotion
  readonly #changed: Emitter<[]>
  readonly #cancels: Cancel[]
  #local: Reading
  #readings = new Map<number, Reading>()
  #peers = new Map<number, unknown>()
  /** Whether the scope has changed since references were looked up. */
  #isStale = false
  #hasNews = false
  #isDue = false
  #isClosed = false

  constructor(scope: Scope, fields: F) {
    const engine = (this.#engine = engineOf(scope))
    const { synced } = (this.#definition = new Definition(NAME, NAME, fields))
    for (const { key, shape, local } of this.#definition.fields) {
      if (!local && ['value', 'list', 'map'].includes(shape)) continue
      const kind = local ? '.local()' : `a ${shape}`
      throw schemaError(`${NAME}.${key} cannot be ${kind}: a state is sent whole`, NAME, key)
    }
    this.#scope = scope
    this.#motion = new PeerMotion(scope)
    this.#changed = new Emitter({ onError: (error) => engine.reportListener(error) })
    this.#defaults = Object.fromEntries(
      synced.map((field) => [field.name, heldToWire(field, defaultOf(NAME, field))]),
    )
    this.#wire = { ...this.#defaults }
    this.#local = this.#read(this.#wire)

    const { awareness, release } = holdAwareness(scope.doc)
    this.awareness = awareness
    const wires = ownWires.get(awareness) ?? new Set()
    ownWires.set(awareness, wires.add(this.#wire))
    const onPeers = (_: unknown, origin: unknown) => origin !== 'local' && this.#hearPeers()
    const onEdit = (): void => {
      this.#isStale = synced.some((field) => field.target)
      if (this.#isStale) this.#schedule()
    }
    const onLayers = (): void => {
      onEdit()
      this.#schedule()
    }
    awareness.on('change', onPeers)
    // Not `update`: listening to that makes Yjs encode every transaction.
    scope.doc.on('afterTransaction', onEdit)
    this.#cancels = [
      engine.router.pending.onChange.listen(onLayers),
      engine.router.pending.onGesture.listen(onLayers),
      () => {
        awareness.off('change', onPeers)
        scope.doc.off('afterTransaction', onEdit)
        wires.delete(this.#wire)
        this.#publish()
        release()
      },
    ]
    this.#hearPeers()
    this.#schedule()
  }

  /** This client's state. It is the same object until something in it changes. */
  get local(): PresenceState<F> {
    if (this.#isStale) this.#refresh()
    return this.#local.state as PresenceState<F>
  }

  /** The other clients' states, by Yjs client id. It is the same map until one of them changes. */
  get peers(): ReadonlyMap<number, PresenceState<F>> {
    if (this.#isStale) this.#refresh()
    return this.#peers as Map<number, PresenceState<F>>
  }

  /** Fires when `local` or `peers` has changed. */
  get onChange(): Signal<[]> {
    return this.#changed
  }

  /** Fires for each object whose `motionOf` has changed. */
  get onMotion(): Signal<[model: Model]> {
    return this.#motion.signal
  }

  /** The values that peers' unfinished gestures give an object, or null if there are none. */
  motionOf<M extends Model>(model: M): Readonly<Partial<M>> | null {
    return this.#motion.of(model) as Partial<M> | null
  }

  /** Sets all of the values, or throws and sets none. Those of one turn travel as one message. */
  set(values: Init<F>): void {
    if (this.#isClosed) throw new JetstreamError('presence-closed', 'The presence is closed')
    if (!isPlainObject(values)) {
      const message = `${NAME}: expected an object of field values, got ${describeValue(values)}`
      throw new JetstreamError('invalid-value', message, { className: NAME })
    }
    const given = Object.entries<unknown>(values).filter(([, value]) => value !== undefined)
    const wires = given.map(([key, value]) => {
      const field = this.#definition.byKey.get(key)
      if (field) return [field.name, heldToWire(field, accept(field, value, acceptLeaf))]
      const message = `${NAME} has no field ${describeValue(key)}`
      throw new JetstreamError('unknown-field', message, { className: NAME, field: key })
    })
    Object.assign(this.#wire, Object.fromEntries(wires))
    const local = this.#read(this.#wire, this.#local)
    this.#hasNews ||= local.state !== this.#local.state
    this.#local = local
    this.#schedule()
    this.#tell()
  }

  /** Leaves, so that peers no longer list this client, and lists none of them. */
  close(): void {
    if (this.#isClosed) return
    this.#isClosed = true
    this.#cancels.forEach((cancel) => cancel())
    this.#hearPeers()
  }

  #schedule(): void {
    if (this.#isDue) return
    this.#isDue = true
    queueMicrotask(() => {
      this.#isDue = false
      if (this.#isClosed) return
      this.#publish()
      if (this.#isStale) this.#refresh()
      this.#tell()
    })
  }

  #publish(): void {
    const wires = [...ownWires.get(this.awareness)!]
    const before = this.awareness.getLocalState() ?? {}
    const ours = wires.length > 0 && {
      [STATE_KEY]: Object.assign({}, ...wires) as Wire,
      [MOTION_KEY]: ownMotion(this.#engine),
    }
    const others = Object.entries(before).filter(([key]) => key !== STATE_KEY && key !== MOTION_KEY)
    const after = { ...Object.fromEntries(others), ...ours }
    if (!sameValue(before, after)) this.awareness.setLocalState(after)
  }

  /** What the other clients have sent under a key, in the order of their ids. */
  #received(key: string): [client: number, wire: unknown][] {
    const { clientID, states } = this.awareness
    return [...(this.#isClosed ? [] : states)]
      .filter(([client]) => client !== clientID)
      .sort(([left], [right]) => left - right)
      .map(([client, state]) => [client, state[key]])
  }

  #hearPeers(): void {
    this.#refresh()
    this.#motion.replace(this.#received(MOTION_KEY).map(([, motion]) => motion))
    this.#tell()
  }

  #refresh(): void {
    const isStale = this.#isStale
    this.#isStale = false
    const local = isStale ? this.#read(this.#wire, this.#local) : this.#local
    this.#hasNews ||= local.state !== this.#local.state
    this.#local = local

    const readings = new Map<number, Reading>()
    for (const [client, wire] of this.#received(STATE_KEY)) {
      if (!isPlainObject(wire)) continue
      const last = this.#readings.get(client)
      try {
        readings.set(client, last?.wire === wire && !isStale ? last : this.#read(wire, last))
      } catch {
        // A malformed state leaves its client out until it sends a sound one.
      }
    }
    this.#readings = readings
    const peers = new Map([...readings].map(([client, { state }]) => [client, state]))
    const isKnown = ([client, state]: [number, unknown]) => this.#peers.get(client) === state
    if (peers.size === this.#peers.size && [...peers].every(isKnown)) return
    this.#peers = peers
    this.#hasNews = true
  }

  #tell(): void {
    if (!this.#hasNews) return
    this.#hasNews = false
    this.#changed.emit()
  }

  /** Throws if the state is malformed. What has not changed since `last` keeps its identity. */
  #read(wire: Wire, last?: Reading): Reading {
    const { fields } = this.#definition
    const resolved: Json[] = []
    const entries = fields.map((field, index) => {
      const given = (Object.hasOwn(wire, field.name) ? wire : this.#defaults)[field.name]
      // A default need not pass the field's checks, and `set` has applied them to our own values.
      const isExempt = wire === this.#wire || sameValue(given, this.#defaults[field.name])
      const rules = isExempt ? { ...field, leafChecks: undefined, contentChecks: undefined } : field
      const held = accept(rules, given, (_name, _field, leaf) => this.#readLeaf(rules, leaf))
      resolved.push(heldToWire(field, held))
      const isSame = last && sameValue(last.resolved[index], resolved[index])
      return [field.key, isSame ? last.state[field.key] : exposeContent(field, held)] as const
    })
    if (last && entries.every(([key, value]) => last.state[key] === value)) return { ...last, wire }
    return { wire, resolved, state: Object.freeze(Object.fromEntries(entries)) }
  }

  /** An object that is not in this scope reads as null, and is left out of a list or a map. */
  #readLeaf(field: ModelField, wire: unknown): unknown {
    const value = leafFromWire(field.leaf, wire)
    if (!field.target || typeof value !== 'string') return acceptLeaf(NAME, field, value)
    const node = findNode(this.#scope.getObjectById(uuidOf(value)))
    if (node && fitsTarget(field, node)) return node
    return field.shape === 'value' ? null : undefined
  }
}

function exposeContent(field: ModelField, held: unknown): unknown {
  const content = mapLeaves(field, held, (leaf) => expose(field, leaf))
  return field.shape === 'list' ? Object.freeze(content) : content
}

function accept(field: ModelField, input: unknown, leaf: typeof acceptLeaf): unknown {
  const held = acceptContent(NAME, field, input, leaf)
  const { contentChecks, key } = field
  const errors = contentChecks && runChecks(NAME, field, contentChecks, exposeContent(field, held))
  if (!errors?.length) return held
  const details = { className: NAME, field: key, errors }
  throw new JetstreamError('invalid-value', errors.join('; '), details)
}
