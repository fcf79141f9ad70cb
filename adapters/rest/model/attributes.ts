import { describeValue } from '../../../src/errors.js'
import { fieldNamed } from '../../../src/model/construction.js'
import { enqueue } from '../../../src/model/delivery.js'
import { contentOf } from '../../../src/model/edits.js'
import type { Edit, EditOf, Node } from '../../../src/model/node.js'
import { observe } from '../../../src/model/observing.js'
import { defaultOf, expose } from '../../../src/model/values.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { mapLeaves } from '../../../src/schema/kinds.js'
import { checkCallback, type Cancel, type ObserveOptions } from '../../../src/signal.js'
import { membershipsOf } from '../collection/members.js'
import { settingsOf, UNDECLARED } from '../records/identity.js'

declare module '../../../src/model/node.js' {
  interface Channels {
    attribute: [key: string]
    attributes: []
    sync: []
    destroy: []
  }
}

/** The held value that each altered field had before a change. */
type Change = ReadonlyMap<ModelField, unknown>

interface History {
  last?: Change
  /** The change whose events are firing. A listener may already have made a later one. */
  firing?: Change
  /** The content of each container, since an edit tells only of the part that it touched. */
  containers?: Map<ModelField, unknown>
}

const histories = new WeakMap<Node, History>()
/** The error behind the messages of a failed request. */
const causes = new WeakMap<string[], Error>()

function historyOf(node: Node): History {
  let history = histories.get(node)
  if (!history) histories.set(node, (history = {}))
  return history
}

const copyOf = (node: Node, field: ModelField): unknown =>
  mapLeaves(field, contentOf(node, field), (held) => held)

/** A held value as a program would give it. */
const plainOf = (field: ModelField, held: unknown): unknown =>
  mapLeaves(field, held, (leaf) => expose(field, leaf))

/** Starts to note what each change alters. */
export function followChanges(node: Node): void {
  for (const field of node.type.definition.fields) {
    if (field.key === UNDECLARED) continue
    // A peer's edit is told from an equal value only in a field that has been read.
    if (field.shape === 'value') contentOf(node, field)
    else (historyOf(node).containers ??= new Map()).set(field, copyOf(node, field))
  }
  node.onChange = noteChange
}

/** The names that these fields go by, and those of the computed properties that they feed. */
function keysOf(node: Node, fields: Iterable<ModelField>): string[] {
  const { idField } = settingsOf(node)
  const keys = [...fields].flatMap((field) => [
    field.key,
    ...(field === idField ? ['id'] : []),
    ...node.type.changedKeys[field.index],
  ])
  return [...new Set(keys)]
}

function noteChange(node: Node, changed: readonly (readonly Edit[])[]): void {
  const history = historyOf(node)
  const change = new Map<ModelField, unknown>()
  const audible: ModelField[] = []
  for (const edits of changed) {
    const { field, previous } = edits[0] as EditOf<'set'>
    if (field.key === UNDECLARED) continue
    change.set(field, field.shape === 'value' ? previous : history.containers!.get(field))
    if (field.shape !== 'value') history.containers!.set(field, copyOf(node, field))
    if (!edits.every((edit) => edit.silent)) audible.push(field)
  }
  if (change.size === 0) return
  history.last = change
  if (audible.length === 0) return
  enqueue(() => {
    history.firing = change
    for (const key of keysOf(node, audible)) node.observers?.attribute?.emit(key)
    node.observers?.attributes?.emit()
    for (const members of membershipsOf(node)) {
      if (!members.isHidden(node)) members.emit('change', node)
    }
    history.firing = undefined
  })
}

function lastChange(node: Node): Change | undefined {
  const history = histories.get(node)
  return history?.firing ?? history?.last
}

export function fieldFor(node: Node, key: string): ModelField {
  return key === 'id' ? settingsOf(node).idField : fieldNamed(node.type, key)
}

export function previousOf(node: Node, key: string): unknown {
  const field = fieldFor(node, key)
  const change = lastChange(node)
  return plainOf(field, change?.has(field) ? change.get(field) : contentOf(node, field))
}

export function changedKeysOf(node: Node): string[] {
  return keysOf(node, lastChange(node)?.keys() ?? [])
}

/** What `set` takes to unset these fields. */
export function unsetValues(node: Node, fields: readonly ModelField[]): Record<string, unknown> {
  const unset = (field: ModelField): unknown =>
    field.nullable && field.shape === 'value'
      ? null
      : plainOf(field, defaultOf(node.className, field))
  return Object.fromEntries(fields.map((field) => [field.key, unset(field)]))
}

export function fireError(node: Node, errors: string[], error: Error): boolean {
  const emitter = node.observers?.error
  causes.set(errors, error)
  emitter?.emit(errors)
  return emitter !== undefined
}

export function listen(
  node: Node,
  event: string,
  callback: (...args: unknown[]) => unknown,
  options: ObserveOptions | undefined,
): Cancel {
  checkCallback(callback)
  const model = node.model as Record<string, unknown>
  if (event === 'change' || event === 'sync' || event === 'destroy') {
    return observe(node, event === 'change' ? 'attributes' : event, () => callback(model), options)
  }
  if (event === 'error') {
    const forward = (errors: string[]): unknown =>
      causes.has(errors) ? callback(model, errors, causes.get(errors)) : callback(model, errors)
    return observe(node, 'error', forward, options)
  }
  if (typeof event !== 'string' || !event.startsWith('change:')) {
    const problem = `there is no event ${describeValue(event)}. Use change, change:name, error, sync or destroy`
    throw node.error('invalid-argument', problem)
  }
  const key = event.slice('change:'.length)
  if (!node.type.computed.has(key)) fieldFor(node, key)
  const forward = (changed: string): unknown => changed === key && callback(model, model[key])
  return observe(node, 'attribute', forward, options)
}
