import { indexLinks } from '../../../src/model/graph.js'
import type { ModelType } from '../../../src/model/model-type.js'
import type { Node } from '../../../src/model/node.js'
import type { Definition } from '../../../src/schema/definition.js'
import type { Engine } from '../../../src/scope/engine.js'
import { derivedIdOf, keyOf } from './identity.js'

export const engineAround = (node: Node): Engine | null =>
  (node.attachedTo ?? node.home) as Engine | null

/** The objects of a class that can be reached in a scope. */
export function attachedOf(engine: Engine | null, { definition }: ModelType): Node[] {
  if (!engine) return []
  indexLinks(engine)
  return [...engine.nodes.values()].filter(
    (node) => node.type.definition === definition && node.attachedTo === engine,
  )
}

/** Finds the one object for each record of a reply: in a scope, or among some known ones. */
export class Finder {
  readonly #engine: Engine | null
  readonly #known: readonly Node[]
  readonly #indexes = new Map<Definition, Map<string, Node>>()
  /** Apart from the indexes, since making one visits every object of the scope. */
  readonly #added = new Map<Definition, Map<string, Node>>()

  constructor(engine: Engine | null, known: Iterable<Node>) {
    this.#engine = engine
    this.#known = [...known]
  }

  /** A removed object comes back with its record. */
  find(type: ModelType, key: string): Node | undefined {
    const known = this.#added.get(type.definition)?.get(key) ?? this.#indexOf(type).get(key)
    if (known || !this.#engine) return known
    const stored = this.#engine.projection.resolve(derivedIdOf(type, key))
    return stored?.type.definition === type.definition && keyOf(stored) === key ? stored : undefined
  }

  add(node: Node, key: string): void {
    const { definition } = node.type
    this.#added.set(
      definition,
      (this.#added.get(definition) ?? new Map<string, Node>()).set(key, node),
    )
  }

  isFree(id: string): boolean {
    return !this.#engine?.nodes.has(id) && !this.#engine?.projection.reader.has(id)
  }

  #indexOf(type: ModelType): Map<string, Node> {
    let index = this.#indexes.get(type.definition)
    if (index) return index
    this.#indexes.set(type.definition, (index = new Map<string, Node>()))
    const known = this.#known.filter((node) => node.type.definition === type.definition)
    for (const node of [...known, ...attachedOf(this.#engine, type)]) {
      const key = keyOf(node)
      if (key !== undefined && !index.has(key)) index.set(key, node)
    }
    return index
  }
}
