import { makeLayout, type Layout } from '../document/layouts.js'
import { isModelClass, typeOf, type ModelType } from '../model/model-type.js'
import type { Definition } from '../schema/definition.js'
import { schemaError } from '../schema/field-builder.js'

const layouts = new WeakMap<Definition, Layout>()

export function layoutOf(definition: Definition): Layout {
  let layout = layouts.get(definition)
  if (!layout)
    layouts.set(definition, (layout = makeLayout(definition.storedName, definition.synced)))
  return layout
}

/** The classes of a scope: those that it was given, and those that their synced fields name. */
export class Catalog {
  readonly byName = new Map<string, ModelType>()
  readonly byStoredName = new Map<string, ModelType>()

  constructor(classes: readonly unknown[]) {
    const types = new Set(classes.map(typeOf))
    for (const type of types) {
      const { name, storedName, links } = type.definition
      enter(this.byName, name, type)
      enter(this.byStoredName, storedName, type)
      for (const field of links) {
        const target = field.target!()
        if (!isModelClass(target)) {
          throw schemaError(
            `${name}.${field.key}: () => Class gave no model class`,
            name,
            field.key,
          )
        }
        if (!field.local) types.add(typeOf(target))
      }
    }
  }

  has({ definition }: ModelType): boolean {
    return this.byName.get(definition.name)?.definition === definition
  }
}

/** Of two classes with one definition, the subclass stands for both. */
function enter(types: Map<string, ModelType>, name: string, type: ModelType): void {
  const known = types.get(name)
  if (known && known.definition !== type.definition) {
    throw schemaError(`Two different classes in one scope are named "${name}"`, name)
  }
  if (!known || type.ctor.prototype instanceof known.ctor) types.set(name, type)
}
