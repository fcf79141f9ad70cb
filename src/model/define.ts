import { Definition, type ModelField } from '../schema/definition.js'
import { schemaError } from '../schema/field-builder.js'
import type { Fields, Init, Props } from '../schema/field-types.js'
import { CounterHandle } from './counter.js'
import { setValue } from './editing.js'
import { plainValue, slotOf } from './graph.js'
import { INSPECT } from './handle.js'
import { isReviving, nodeOf } from './instances.js'
import { makeList } from './list.js'
import { MapHandle } from './map.js'
import { DEFINITION, isModelClass } from './model-type.js'
import { Model, type HasFields } from './model.js'
import type { Slot } from './node.js'
import { RichTextHandle, TextHandle } from './text.js'
import { acceptLeaf, defaultOf, expose, hasComputedDefault } from './values.js'
import { write } from './write.js'

export type ModelClass<M = Model> = new (...args: never) => M
export type Reserved = 'constructor' | 'toString' | 'valueOf' | '__proto__' | `$${string}`
export type NoClash<F, M> = {
  [K in keyof F]: K extends keyof M | Reserved ? `'${K & string}' is already a member` : unknown
}
export type Instance<M, F extends Fields> = M & Props<F> & HasFields<F>
export type FieldsOf<M> = M extends HasFields<infer F extends Fields> ? F : never
export type Statics<C> = Omit<C, 'prototype' | 'extend' | 'dependencies'>
export type InstanceOf<C> = C extends ModelClass<infer M> ? M : never

export interface ModelOptions {
  /** Keeps using the name under which the class was first stored. */
  renamedFrom?: string
}

export interface DefinedModel<M, F extends Fields> {
  /** Give a `uuid` where several peers may make the same object. */
  new (init?: Init<F> & { uuid?: string }): M
  /** A subclass with a name of its own, and more fields. */
  extend<C extends ModelClass, G extends Fields>(
    this: C,
    name: string,
    fields: G & NoClash<G, InstanceOf<C>>,
    options?: ModelOptions,
  ): DefinedModel<Instance<InstanceOf<C>, G>, F & G> & Statics<C>
}

const HANDLES = {
  list: makeList,
  map: (slot: Slot) => new MapHandle(slot),
  text: (slot: Slot) => new TextHandle(slot),
  richText: (slot: Slot) => new RichTextHandle(slot),
  counter: (slot: Slot) => new CounterHandle(slot),
}

function getterOf(field: ModelField): (this: Model) => unknown {
  const { index, shape } = field
  if (field.plain && !field.codec.expose) {
    return function () {
      const node = nodeOf(this)
      const held = node.values[index]
      return held === undefined ? plainValue(node, field) : held
    }
  }
  return function () {
    if (field.plain) return expose(field, plainValue(nodeOf(this), field))
    const slot = slotOf(nodeOf(this), field)
    return shape === 'value' ? expose(field, slot.value) : (slot.handle ??= HANDLES[shape](slot))
  }
}

function setterOf(field: ModelField): (this: Model, value: unknown) => void {
  return function (value) {
    const node = nodeOf(this)
    if (field.shape !== 'value') {
      const problem = `a ${field.shape} cannot be assigned. Edit it, or use set({ ${field.key} })`
      throw node.error('invalid-operation', problem, field)
    }
    const held = acceptLeaf(node.className, field, value)
    if (field.local || !isReviving(node)) write(() => setValue(node, field, held))
  }
}

/** `reserved` names the one field that may start with `$`, for an adapter's own data. */
export function defineClass(
  base: typeof Model,
  name: string,
  fields: unknown,
  options: ModelOptions | undefined,
  reserved?: string,
): unknown {
  const inherited = isModelClass(base) ? base[DEFINITION].fields : []
  const definition = new Definition(name, options?.renamedFrom ?? name, fields, inherited)
  const defined = class extends base {}
  Object.defineProperties(defined, {
    name: { value: name },
    [DEFINITION]: { value: definition },
    extend: { value: extend },
  })
  Object.defineProperties(defined.prototype, {
    // Also keeps frameworks from wrapping a model in a proxy, which would hide its state.
    [Symbol.toStringTag]: { value: name },
    [INSPECT]: { value: inspect },
  })
  for (const field of definition.fields.slice(inherited.length)) {
    const { key } = field
    if (key in base.prototype || (key.startsWith('$') && key !== reserved) || key === '~fields') {
      const reason = key.startsWith('$')
        ? 'names that start with $ are reserved'
        : 'it is already a member'
      throw schemaError(`${name} cannot have a field "${key}": ${reason}`, name, key)
    }
    if (!hasComputedDefault(field)) defaultOf(name, field)
    Object.defineProperty(defined.prototype, key, { get: getterOf(field), set: setterOf(field) })
  }
  return defined
}

function extend(
  this: typeof Model,
  name: string,
  fields: unknown,
  options?: ModelOptions,
): unknown {
  return defineClass(this, name, fields, options)
}

function inspect(
  this: Model,
  _depth: number,
  options: object,
  format: (...args: unknown[]) => string,
) {
  return `${nodeOf(this).className} ${format({ uuid: this.uuid, ...this.toJSON() }, options)}`
}

/** Makes a class to extend. `name` identifies it in documents and fragments. */
export function model<F extends Fields>(
  name: string,
  fields: F & NoClash<F, Model>,
  options?: ModelOptions,
): DefinedModel<Instance<Model, F>, F> {
  return defineClass(Model, name, fields, options) as DefinedModel<Instance<Model, F>, F>
}
