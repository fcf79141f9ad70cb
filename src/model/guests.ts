interface Visitor {
  readonly id: string
  readonly home: object | null
  readonly attachedTo: object | null
}

/** A scope's attached nodes that are not in its document: new ones, and those in local fields. */
export class Guests<Node extends Visitor> {
  readonly #home: object
  readonly #byId = new Map<string, Node>()
  /** Not yet in the map. Most are stored before anyone looks for them, and never get there. */
  #arrivals: Node[] = []

  constructor(home: object) {
    this.#home = home
  }

  add(node: Node): void {
    this.#arrivals.push(node)
  }

  get(id: string): Node | undefined {
    this.#admit()
    return this.#byId.get(id)
  }

  all(): Iterable<Node> {
    this.#admit()
    return this.#byId.values()
  }

  /** Call it once these have been detached, or stored. */
  remove(nodes: readonly Node[]): void {
    this.#admit()
    if (this.#byId.size === 0) return
    for (const node of nodes) if (this.#byId.get(node.id) === node) this.#byId.delete(node.id)
  }

  #admit(): void {
    if (this.#arrivals.length === 0) return
    for (const node of this.#arrivals) {
      if (node.attachedTo === this.#home && node.home !== this.#home) this.#byId.set(node.id, node)
    }
    this.#arrivals = []
  }
}
