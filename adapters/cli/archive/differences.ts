import type * as Y from 'yjs'
import { MAP_NAMES } from '../../../src/document/format.js'
import { ID_LENGTH, ROOT_ID } from '../../../src/schema/ids.js'
import { sameValue } from '../../../src/schema/json.js'
import {
  type DescribedField,
  type DescribedObject,
  describeScope,
  fragmentOf,
} from './describer.js'
import type { ExportedFragment } from './format.js'

function isSame(left: DescribedField, right: DescribedField): boolean {
  return (
    left.field.suffix === right.field.suffix &&
    sameValue(left.value, right.value) &&
    sameValue(left.formatting, right.formatting)
  )
}

/** Follows a document with no schema, and gives its changes as fragments. */
export class Differences {
  readonly #doc: Y.Doc
  #objects = new Map<string, DescribedObject>()
  /** The objects that may read differently than at the last call, or undefined if all may. */
  #touched: Set<string> | undefined

  constructor(doc: Y.Doc) {
    this.#doc = doc
    doc.on('afterTransaction', (transaction) => this.#note(transaction))
  }

  /** What has changed since the last call. The first call gives the whole scope. */
  take(): ExportedFragment[] {
    const before = this.#objects
    const touched = this.#touched
    this.#objects = describeScope(this.#doc, undefined, (id) => {
      const known = before.get(id)
      return touched && !touched.has(id) && known?.problems.length === 0 ? known : undefined
    })
    this.#touched = new Set()

    return [...this.#objects.values()].flatMap((object) => {
      const old = before.get(object.id)
      if (old === object) return []
      const fields = object.fields.filter((now) => !old?.fields.some((then) => isSame(then, now)))
      if (old && fields.length === 0) return []
      const type = old || object.id === ROOT_ID ? 'change' : 'add'
      return [fragmentOf(type, { ...object, fields }, () => true)]
    })
  }

  #note({ changed }: Y.Transaction): void {
    const names = new Map<unknown, string>([...this.#doc.share].map(([name, type]) => [type, name]))
    for (const [type, changedKeys] of changed) {
      let outer: Pick<typeof type, 'parent' | '_item'> = type
      let keys = [...changedKeys]
      // Yjs has no public way to ask under which key a type stands.
      for (; outer.parent; outer = outer.parent) keys = [outer._item!.parentSub]
      const name = names.get(outer) ?? ''
      // A move, a layout or a guard's mark can change how other objects read.
      const isWide = name === MAP_NAMES.owners || name === MAP_NAMES.layouts
      if (isWide || keys.some((key) => key?.startsWith('$'))) this.#touched = undefined
      for (const key of [name, ...keys]) this.#touched?.add(key?.slice(0, ID_LENGTH) ?? '')
    }
  }
}
