import type * as Y from 'yjs'
import { emptyContent } from '../document/containers.js'
import type { Layout } from '../document/layouts.js'
import { Ownership } from '../document/ownership.js'
import { DocumentReader } from '../document/reader.js'
import { MALFORMED, type NewRecord } from '../document/records.js'
import { describeValue, JetstreamError } from '../errors.js'
import { deriveDefaultIds } from '../model/construction.js'
import { contentOf } from '../model/edits.js'
import { ownerSlots } from '../model/graph.js'
import { Node, type Home, type Slot } from '../model/node.js'
import { defaultOf, expectedOf, fitsTarget, hasComputedDefault, toStored } from '../model/values.js'
import type { ModelField } from '../schema/definition.js'
import { ID_LENGTH, isId, ROOT_ID, uuidOf } from '../schema/ids.js'
import { mapLeaves, type StoredField } from '../schema/kinds.js'
import { layoutOf, type Catalog } from './catalog.js'
import type { Problems } from './problems.js'

export function keyOf({ node, field }: Pick<Slot, 'node' | 'field'>): string {
  return node.id + field.suffix
}

export function recordOf(node: Node, owner: string | undefined): NewRecord {
  const { definition } = node.type
  const values = definition.synced.map((field) => toStored(field, contentOf(node, field)))
  return { id: node.id, layout: layoutOf(definition), values, owner }
}

/**
 * Reads a document through a schema. What the schema cannot make sense of reads as absent or as
 * the default, is reported, and stays in the document.
 */
export class Projection {
  readonly reader: DocumentReader
  readonly ownership: Ownership
  /** The keys of the fields that refer to each object that the document lacks so far. */
  readonly waiting = new Map<string, Set<string>>()
  readonly #home: Home
  readonly #catalog: Catalog
  readonly #problems: Problems
  readonly #computedDefaults = new Map<string, unknown>()
  readonly #checkedLayouts = new Set<Layout>()

  constructor(doc: Y.Doc, home: Home, catalog: Catalog, problems: Problems) {
    this.reader = new DocumentReader(doc, (id, field) => this.#storedDefault(id, field))
    this.ownership = new Ownership(this.reader)
    this.#home = home
    this.#catalog = catalog
    this.#problems = problems
  }

  /** Lets a document that nobody has edited read as a root with its defaults. */
  provideRoot(): void {
    const { root } = this.#home
    const layout = this.reader.layoutOf(ROOT_ID)
    if (layout) return this.checkLayout(root, layout)
    const { definition } = root.type
    const values = definition.synced.map((field) =>
      field.guarded ? null : this.#storedDefault(ROOT_ID, field),
    )
    this.reader.addVirtual({ id: ROOT_ID, layout: layoutOf(definition), values, owner: undefined })
  }

  /** The node for a stored object, attached or not, if its class is known. */
  resolve(id: string): Node | undefined {
    const known = this.#home.nodes.get(id)
    if (known) return known
    const layout = this.reader.layoutOf(id)
    if (!layout || id.length !== ID_LENGTH) return undefined
    const type = this.#catalog.byStoredName.get(layout.className)
    if (!type) {
      const { className } = layout
      const message = `The document has objects of the class ${describeValue(className)}, which this scope was not given`
      const details = { className, uuid: uuidOf(id) }
      const describe = () => new JetstreamError('unknown-class', message, details)
      this.#problems.reportOnce(`class ${className}`, describe)
      return undefined
    }
    const node = new Node(type, id)
    node.home = this.#home
    this.#home.nodes.set(id, node)
    if (!this.#checkedLayouts.has(layout)) this.checkLayout(node, layout)
    return node
  }

  /** The node and field that a key names, among the nodes that exist. */
  loaded(key: string): { node: Node; field: ModelField } | undefined {
    const node = this.#home.nodes.get(key.slice(0, ID_LENGTH))
    if (!node) return undefined
    const suffix = key.slice(ID_LENGTH)
    const field = node.type.definition.bySuffix.get(suffix)
    if (!field) this.#reportUnknownField(node, suffix)
    return field && { node, field }
  }

  checkLayout(node: Node, layout: Layout): void {
    this.#checkedLayouts.add(layout)
    for (const field of layout.fields) {
      if (!field || node.type.definition.bySuffix.has(field.suffix)) continue
      this.#reportUnknownField(node, field.suffix)
    }
  }

  /** The held value that the document gives, with no unconfirmed edits. */
  read(node: Node, field: ModelField): unknown {
    return this.#hold(node, field, this.reader.read(node.id, field))
  }

  loadPlain(node: Node): void {
    const { plain } = node.type.definition
    const stored = this.reader.readAll(node.id, plain)
    for (let position = 0; position < plain.length; position++) {
      const field = plain[position]
      if (node.values[field.index] !== undefined) continue
      node.keep(field, this.#hold(node, field, stored[position]))
    }
  }

  /** Like `read`, and says whether each of a list's entries became an item. */
  readList(node: Node, field: ModelField): { items: unknown[]; exact: boolean } {
    const stored = this.reader.read(node.id, field)
    const items = this.#hold(node, field, stored) as unknown[]
    const mayHaveReturned = field.owned && this.ownership.fallbacks.size > 0
    const exact = Array.isArray(stored) && stored.length === items.length && !mayHaveReturned
    return { items, exact }
  }

  /** The held form of a stored leaf, or undefined if it counts as absent. */
  holdLeaf(node: Node, field: ModelField, stored: unknown): unknown {
    if (stored === null && field.nullable) return null
    if (field.target) return this.#holdTarget(node, field, stored)
    const { codec } = field
    const held = codec.restore ? codec.restore(stored) : codec.accept(stored)
    if (held === undefined) this.#reportInvalid(node, field, stored)
    return held
  }

  #hold(node: Node, field: ModelField, stored: unknown): unknown {
    if (field.owned) stored = this.ownership.arrange(node.id, field, stored)
    if (field.shape === 'list' || field.shape === 'map') return this.#holdAll(node, field, stored)
    // Yjs has already made a text well formed, and checking would read all of it.
    if (field.shape === 'text' && typeof stored === 'string') return stored
    const held = this.holdLeaf(node, field, stored)
    if (held !== undefined) return held
    return field.target ? null : this.#storedDefault(node.id, field)
  }

  #holdAll(node: Node, field: ModelField, stored: unknown): unknown {
    if (!(stored instanceof (field.shape === 'map' ? Map : Array))) {
      this.#reportInvalid(node, field, stored)
      return emptyContent(field)
    }
    const known = this.#home.nodes.size
    const held = mapLeaves(field, stored, (leaf) => this.holdLeaf(node, field, leaf))
    if (held instanceof Map) return new Map([...held].filter(([, leaf]) => leaf !== undefined))
    let items = held as unknown[]
    // If each entry made a node, none is there twice.
    if (field.target && this.#home.nodes.size - known < items.length) items = [...new Set(items)]
    if (!items.includes(undefined)) return items
    if (field.target) return items.filter((item) => item !== undefined)
    // A stand-in keeps the positions of the other values.
    const standIn = field.nullable ? null : field.codec.zero
    return items.map((item) => (item === undefined ? standIn : item))
  }

  #holdTarget(node: Node, field: ModelField, stored: unknown): Node | undefined {
    const target = typeof stored === 'string' ? this.resolve(stored) : undefined
    if (target && fitsTarget(field, target)) return target
    if (target || !isId(stored)) {
      this.#reportInvalid(
        node,
        field,
        target ? `an object of the class ${target.className}` : stored,
      )
    } else if (!this.reader.layoutOf(stored)) {
      const key = keyOf({ node, field })
      this.waiting.set(stored, (this.waiting.get(stored) ?? new Set<string>()).add(key))
      const problem = `refers to ${uuidOf(stored)}, which the document does not have`
      this.#problems.reportOnce(key + stored, () =>
        node.error('dangling-reference', problem, field),
      )
    }
    return undefined
  }

  #storedDefault(id: string, { suffix }: StoredField): unknown {
    const node = this.resolve(id)
    const field = node?.type.definition.bySuffix.get(suffix)
    if (!node || !field) return undefined
    if (!hasComputedDefault(field)) return defaultOf(node.className, field)

    const key = id + suffix
    if (!this.#computedDefaults.has(key)) {
      const held = defaultOf(node.className, field)
      for (const child of deriveDefaultIds(id, field, held)) {
        const owner = ownerSlots(child).map(keyOf).at(0) ?? (field.owned ? key : undefined)
        const record = recordOf(child, owner)
        const values = record.values.map((value, at) =>
          record.layout.fields[at]!.guarded ? null : value,
        )
        this.reader.addVirtual({ ...record, values }, { id, field })
      }
      this.#computedDefaults.set(key, toStored(field, held))
    }
    return this.#computedDefaults.get(key)
  }

  #reportInvalid(node: Node, field: ModelField, stored: unknown): void {
    this.#problems.reportOnce(keyOf({ node, field }), () => {
      const got = stored === MALFORMED ? 'damaged data' : describeValue(stored)
      const problem = `expected ${expectedOf(field)}, but the document has ${got}`
      return node.error('invalid-stored-value', problem, field)
    })
  }

  #reportUnknownField(node: Node, suffix: string): void {
    const { className } = node
    this.#problems.reportOnce(`field ${className}${suffix}`, () => {
      const name = suffix.slice(1, suffix.lastIndexOf(':'))
      const retyped = node.type.definition.synced.some((field) => field.name === name)
      const how = retyped ? 'with another type than the class gives it' : 'that the class lacks'
      const message = `${className}: the document has a field ${describeValue(name)} ${how}`
      const details = { className, field: name, uuid: uuidOf(node.id) }
      return new JetstreamError(
        retyped ? 'invalid-stored-value' : 'unknown-field',
        message,
        details,
      )
    })
  }
}
