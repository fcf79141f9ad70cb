import { JetstreamError } from '../../src/errors.js'
import { contentOf } from '../../src/model/edits.js'
import { isModelClass, type ModelType, typeOf } from '../../src/model/model-type.js'
import type { Node } from '../../src/model/node.js'
import { heldToWire } from '../../src/model/values.js'
import type { ModelField } from '../../src/schema/definition.js'
import type { Json } from '../../src/schema/json.js'
import type { Catalog } from '../../src/scope/catalog.js'
import { canCarry, type Dialect } from './dialect.js'

/** The classes that the old clients declare, each with the names of its properties. */
export type Declarations = Readonly<Record<string, readonly string[]>>

/** A class as an old client knows it. */
export interface Guise {
  readonly name: string
  /** By the name that the client gives each. */
  readonly fields: ReadonlyMap<string, ModelField>
}

/** The part of a schema that the clients of one dialect are shown. */
export class Exposure {
  readonly dialect: Dialect
  readonly #catalog: Catalog
  readonly #declared: Declarations | undefined
  /** The names of the classes that the client has. */
  readonly #known: ReadonlySet<string>
  readonly #guises = new Map<ModelType, Guise | undefined>()

  constructor(root: ModelType, catalog: Catalog, dialect: Dialect, declared?: Declarations) {
    this.dialect = dialect
    this.#catalog = catalog
    this.#declared = declared
    const types = [...catalog.byName.values()]
    // The JS client has no inheritance, so it can hold only the very classes that fields name.
    const named = types.flatMap(({ definition }) =>
      definition.links.map((field) => typeOf(field.target!())),
    )
    const assumed = dialect === 'js' ? [root, ...named] : types
    this.#known = new Set(
      declared ? Object.keys(declared) : assumed.map(({ definition }) => definition.storedName),
    )
    for (const type of types) this.guiseOf(type)
    if (this.guiseOf(root)) return
    const message = `The option classes lacks the root class, ${root.definition.name}`
    throw new JetstreamError('invalid-argument', message)
  }

  /** That of the nearest class that the client has. Undefined hides the class's objects. */
  guiseOf(type: ModelType): Guise | undefined {
    if (!this.#guises.has(type)) this.#guises.set(type, this.#findGuise(type))
    return this.#guises.get(type)
  }

  typeNamed(name: string): ModelType | undefined {
    const type = this.#catalog.byName.get(name) ?? this.#catalog.byStoredName.get(name)
    return type && this.guiseOf(type) && type
  }

  shows(field: ModelField, target: Node): boolean {
    const guise = this.guiseOf(target.type)
    if (!guise || this.dialect === 'swift') return guise !== undefined
    return guise.name === this.guiseOf(typeOf(field.target!()))?.name
  }

  /** A field's value as a fragment has it, less the objects that are hidden. */
  read(node: Node, field: ModelField): Json {
    const held = contentOf(node, field)
    if (!field.target || held === null) return heldToWire(field, held)
    if (field.shape === 'value') {
      return this.shows(field, held as Node) ? heldToWire(field, held) : null
    }
    const shown = (held as Node[]).filter((target) => this.shows(field, target))
    return heldToWire(field, shown)
  }

  #findGuise({ ctor, definition: own }: ModelType): Guise | undefined {
    for (let base: unknown = ctor; isModelClass(base); base = Object.getPrototypeOf(base)) {
      const { definition } = typeOf(base)
      const name = [definition.storedName, definition.name].find((each) => this.#known.has(each))
      if (name === undefined) continue
      const fields = definition.synced.map((field) => own.byKey.get(field.key)!)
      const entries = this.#declared
        ? this.#declared[name].map((key) => [key, declaredField(name, fields, key)] as const)
        : fields.map((field) => [field.name, field] as const)
      return { name, fields: new Map(entries.filter(([, field]) => this.#carries(field))) }
    }
    return undefined
  }

  #carries(field: ModelField): boolean {
    return canCarry(this.dialect, field)
  }
}

function declaredField(className: string, fields: readonly ModelField[], key: string): ModelField {
  const field = fields.find((each) => each.key === key) ?? fields.find(({ name }) => name === key)
  if (field) return field
  const message = `The option classes names ${className}.${key}, which is not a synced field`
  throw new JetstreamError('invalid-argument', message, { className, field: key })
}
