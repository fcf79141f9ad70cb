import { findNode } from '../model/instances.js'
import type { Model } from '../model/model.js'
import { acceptLeaf, expose } from '../model/values.js'
import { ID_LENGTH, isId, uuidOf } from '../schema/ids.js'
import { isPlainObject, sameValue, type Json } from '../schema/json.js'
import { leafFromWire } from '../schema/kinds.js'
import type { Engine } from '../scope/engine.js'
import type { Scope } from '../scope/scope.js'
import { Emitter } from '../signal.js'

// Motion is the plain values of open gestures, each under its field's key in the document.

/** Well below a server's limit on presence, which would end the connection. */
const MOST_CHARACTERS = 32_000

/** What this client's open gestures have set. Guarded values stay here until they are confirmed. */
export function ownMotion({ router, nodes }: Engine): Record<string, Json> {
  const motion: Record<string, Json> = {}
  let room = MOST_CHARACTERS
  for (const layer of router.pending.overlay.layers) {
    if (layer.kind !== 'gesture' || !layer.open || layer.confirm) continue
    for (const operation of layer.operations) {
      if (operation.op !== 'set' || layer.created.has(operation.id)) continue
      if (!nodes.get(operation.id)?.type.definition.bySuffix.get(operation.field)?.plain) continue
      const key = operation.id + operation.field
      room -= JSON.stringify([key, operation.value]).length
      if (room < 0) return motion
      motion[key] = operation.value
    }
  }
  return motion
}

interface Moving {
  readonly wires: Record<string, unknown>
  values?: object | null
}

/** The motion of all peers, by object. It is only ever shown, and enters no model. */
export class PeerMotion {
  readonly signal = new Emitter<[Model]>()
  readonly #scope: Scope
  #moving = new Map<string, Moving>()

  constructor(scope: Scope) {
    this.#scope = scope
  }

  of(model: Model): object | null {
    const node = findNode(model)
    const moving = node && this.#moving.get(node.id)
    if (!moving || model.scope !== this.#scope) return null
    try {
      const fields = node.type.definition.synced.filter(
        (field) => field.plain && Object.hasOwn(moving.wires, field.suffix),
      )
      return (moving.values ??= Object.freeze(
        Object.fromEntries(
          fields.map((field) => {
            const value = leafFromWire(field.leaf, moving.wires[field.suffix])
            return [field.key, expose(field, acceptLeaf(node.className, field, value))]
          }),
        ),
      ))
    } catch {
      return null
    }
  }

  /** Takes what each peer sent, in whatever form. */
  replace(motions: readonly unknown[]): void {
    const before = this.#moving
    const after = (this.#moving = new Map<string, Moving>())
    for (const [key, wire] of motions.filter(isPlainObject).flatMap(Object.entries<unknown>)) {
      const id = key.slice(0, ID_LENGTH)
      if (!isId(id) || key[ID_LENGTH] !== '.') continue
      if (!after.has(id)) after.set(id, { wires: {} })
      after.get(id)!.wires[key.slice(ID_LENGTH)] = wire
    }
    const changed = [...before.keys()].filter((id) => !after.has(id))
    for (const [id, { wires }] of after) {
      if (sameValue(before.get(id)?.wires, wires)) after.set(id, before.get(id)!)
      else changed.push(id)
    }
    for (const id of changed) {
      const model = this.#scope.getObjectById(uuidOf(id))
      if (model) this.signal.emit(model)
    }
  }
}
