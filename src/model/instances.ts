import { schemaError } from '../schema/field-builder.js'
import type { Node } from './node.js'

// Gives each model one own property, so that a test's deep comparison tells models apart.
const ID = Symbol('id')

/** The node behind a model. */
export let nodeOf: (model: object) => Node
/** The node behind a value, if it is a model. */
export let findNode: (value: unknown) => Node | undefined

/** Ties a model to its node, out of the reach of programs. */
export class NodeHolder {
  readonly #node: Node

  static {
    nodeOf = (model) => (model as NodeHolder).#node
    findNode = (value) =>
      typeof value === 'object' && value !== null && #node in value ? value.#node : undefined
  }

  constructor(node: unknown) {
    this.#node = node as Node
    this.#node.model = this
    setId(this.#node, this.#node.id)
  }
}

export function setId(node: Node, id: string): void {
  node.id = id
  if (node.model) (node.model as Record<symbol, string>)[ID] = id
}

let reviving: Node | null = null

/** The stored object for which a constructor of this class is running, if there is one. */
export function revivingNode(ctor: unknown): Node | undefined {
  return reviving && reviving.type.ctor === ctor && !reviving.model ? reviving : undefined
}

/** While this holds, a constructor's writes are dropped: reading a document must not change it. */
export function isReviving(node: Node): boolean {
  return node === reviving
}

export function modelOf(node: Node): object {
  if (node.model) return node.model
  const outer = reviving
  reviving = node
  try {
    return new node.type.ctor()
  } finally {
    reviving = outer
  }
}

/** A class field is set after the base constructor returns, so this runs at a model's first use. */
export function verifyInstance({ type, model }: Node): void {
  if (type.verified || !model) return
  const { name, fields } = type.definition
  const hidden = fields.find(({ key }) => Object.hasOwn(model, key))?.key
  if (hidden !== undefined) {
    const message = `${name}.${hidden}: a class field hides the model field. Remove it, and give the default in model()`
    throw schemaError(message, name, hidden)
  }
  if (Object.hasOwn(model, 'validate') && !type.hasRules) {
    throw schemaError(`${name}.validate: a class field would never run. Make it a method`, name)
  }
  type.verified = true
}
