import { whenIdle } from '../model/delivery.js'
import { current } from '../model/journal.js'
import type { Node } from '../model/node.js'
import { removeUnreachable, type Graph } from '../model/reachability.js'
import type { ModelField } from '../schema/definition.js'
import { leavesOf } from '../schema/kinds.js'
import { Emitter } from '../signal.js'
import { fragmentOf, type Fragment } from './fragments.js'
import type { Projection } from './projection.js'

/** An object that listeners know of. */
interface Known {
  readonly id: string
  /** How many fields of each parent hold it. */
  readonly parents: Map<Known, number>
  children: Map<ModelField, Set<Known>> | undefined
  reachable: boolean
}

/**
 * Turns the document's changes into fragments. It follows the document, not the models, which may
 * also show unconfirmed edits. With no listener it keeps nothing.
 */
export class Recorder {
  readonly signal: Emitter<[Fragment[], { local: boolean }]>
  readonly #projection: Projection
  readonly #root: Node
  readonly #interval: () => number
  #known: Map<string, Known> | undefined
  #dirty = new Set<string>()
  #local = true
  readonly #sealed: [Fragment[], { local: boolean }][] = []
  #timer: ReturnType<typeof setTimeout> | undefined
  #delivering = false

  constructor(
    projection: Projection,
    root: Node,
    interval: () => number,
    onError: (error: unknown) => void,
  ) {
    this.#projection = projection
    this.#root = root
    this.#interval = interval
    this.signal = new Emitter({ onError, onListen: () => this.#start(), onIdle: () => this.stop() })
  }

  get isRecording(): boolean {
    return this.#known !== undefined
  }

  /** A batch is all local or all remote, so one of the other kind ends it before it changes more. */
  beforeTransaction(local: boolean): void {
    if (local !== this.#local) this.#seal()
  }

  record(keys: Iterable<string>, local: boolean): void {
    if (!this.#known) return
    this.#local = local
    for (const key of keys) this.#dirty.add(key)
    if (this.#dirty.size > 0) this.#timer ??= setTimeout(() => this.flush(), this.#interval())
  }

  flush(): void {
    if (!this.#known) return
    if (current.journal) return whenIdle(() => this.flush())
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#seal()
    // A listener that flushes must not overtake the listeners after it.
    if (this.#delivering) return
    this.#delivering = true
    for (let batch; (batch = this.#sealed.shift());) this.signal.emit(...batch)
    this.#delivering = false
  }

  stop(): void {
    clearTimeout(this.#timer)
    this.#timer = this.#known = undefined
    this.#dirty.clear()
    this.#sealed.length = 0
  }

  #start(): void {
    // A new listener hears only of what happens from now on.
    this.flush()
    if (this.#known) return
    this.#known = new Map()
    this.#learn(this.#root, [])
  }

  /** Adds an object and all that it reaches, where they are not known yet. */
  #learn(top: Node, learned: Known[]): Known {
    const pending: [Node, Known][] = []
    const meet = (node: Node): Known => {
      let known = this.#known!.get(node.id)
      if (known) return known
      known = { id: node.id, parents: new Map(), children: undefined, reachable: true }
      this.#known!.set(node.id, known)
      learned.push(known)
      if (node.type.definition.links.length > 0) pending.push([node, known])
      return known
    }
    const result = meet(top)
    for (const [node, known] of pending) {
      for (const field of node.type.definition.links) {
        if (!field.local) this.#setChildren(known, field, this.#targets(node, field).map(meet))
      }
    }
    return result
  }

  #targets(node: Node, field: ModelField, held = this.#projection.read(node, field)): Node[] {
    return [...leavesOf(field, held)].filter((child) => child !== null) as Node[]
  }

  /** Returns the children that the field no longer holds. */
  #setChildren(parent: Known, field: ModelField, children: readonly Known[]): Known[] {
    const before = parent.children?.get(field) ?? new Set<Known>()
    const after = new Set(children)
    ;(parent.children ??= new Map()).set(field, after)
    for (const child of after) {
      if (!before.delete(child)) child.parents.set(parent, (child.parents.get(parent) ?? 0) + 1)
    }
    for (const child of before) {
      const count = child.parents.get(parent)! - 1
      if (count > 0) child.parents.set(parent, count)
      else child.parents.delete(parent)
    }
    return [...before]
  }

  #seal(): void {
    if (!this.#known || this.#dirty.size === 0) return
    const changed = new Map<Node, Map<ModelField, unknown>>()
    for (const key of this.#dirty) {
      const { node, field } = this.#projection.loaded(key) ?? {}
      if (!node || !field || !this.#known.has(node.id)) continue
      const values = changed.get(node) ?? new Map<ModelField, unknown>()
      changed.set(node, values.set(field, this.#projection.read(node, field)))
    }
    this.#dirty = new Set()

    // A child's add comes before the change that links it.
    const order: (Known | Node)[] = []
    const unlinked: Known[][] = []
    for (const [node, values] of changed) {
      for (const [field, held] of values) {
        if (!field.target) continue
        const children = this.#targets(node, field, held).map(
          (child) => this.#known!.get(child.id) ?? this.#learn(child, order as Known[]),
        )
        unlinked.push(this.#setChildren(this.#known.get(node.id)!, field, children))
      }
      order.push(node)
    }
    removeUnreachable(this.#graph, unlinked.flat())

    const fragments: Fragment[] = []
    for (const entry of order) {
      if (!this.#known.has(entry.id)) continue
      const node = this.#projection.resolve(entry.id)!
      const values = changed.get(entry as Node)
      fragments.push(
        values
          ? fragmentOf('change', node, values.keys(), (_, field) => values.get(field))
          : fragmentOf('add', node, node.type.definition.synced, (_, field) =>
              this.#projection.read(node, field),
            ),
      )
    }
    if (fragments.length > 0) this.#sealed.push([fragments, { local: this.#local }])
  }

  readonly #graph: Graph<Known> = {
    parentsOf: (known) => known.parents.keys(),
    childrenOf: (known) =>
      [...(known.children?.values() ?? [])].flatMap((children) => [...children]),
    isMember: (known) => known.reachable,
    isRoot: (known) => known.id === this.#root.id,
    remove: (known) => {
      known.reachable = false
      this.#known!.delete(known.id)
      for (const child of this.#graph.childrenOf(known)) child.parents.delete(known)
    },
  }
}
