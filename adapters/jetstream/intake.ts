import { describeValue, JetstreamError } from '../../src/errors.js'
import { contentOf } from '../../src/model/edits.js'
import type { Node } from '../../src/model/node.js'
import { heldToWire } from '../../src/model/values.js'
import type { ModelField } from '../../src/schema/definition.js'
import { idOf } from '../../src/schema/ids.js'
import { isPlainObject, type Json } from '../../src/schema/json.js'
import type { Fragment } from '../../src/scope/fragments.js'
import { findStored } from '../../src/scope/perform.js'
import { engineOf, type Scope } from '../../src/scope/scope.js'
import { type Cell, cellsOf, type HeldObject, targetsOf } from './beliefs.js'
import type { Mirror } from './bulletin.js'
import { fromClient, isOmittedWhenNull } from './dialect.js'
import type { Exposure } from './exposure.js'
import { isMergeable, merge } from './merge.js'

export interface Write extends Cell {
  readonly value: Json
  /** What the client had before, if that is known. */
  base?: Json | undefined
}

/** One fragment of a client's sync. */
export interface Entry {
  readonly type: Fragment['type']
  /** Undefined if the fragment names nothing that the client can have. */
  readonly object: HeldObject | undefined
  /** Whether the client was not known to have the object. */
  readonly isNew: boolean
  writes: Write[]
  /** Why it cannot be applied. */
  error: JetstreamError | undefined
}

const invalid = (problem: string): JetstreamError => new JetstreamError('invalid-fragment', problem)

function unknownObject(uuid: string): JetstreamError {
  return new JetstreamError('unknown-object', `The scope has no object ${uuid}`, { uuid })
}

function checkShape(value: unknown): Fragment {
  if (!isPlainObject(value)) throw invalid(`Expected a fragment, got ${describeValue(value)}`)
  const { type, uuid, clsName } = value
  const properties = value.properties ?? {}
  if (type !== 'add' && type !== 'change') {
    throw invalid(`Expected the type "add" or "change", got ${describeValue(type)}`)
  }
  if (idOf(uuid) === undefined) throw invalid(`Expected a uuid, got ${describeValue(uuid)}`)
  if (typeof clsName !== 'string') {
    throw invalid(`Expected a clsName, got ${describeValue(clsName)}`)
  }
  if (!isPlainObject(properties)) {
    throw invalid(`Expected properties, got ${describeValue(properties)}`)
  }
  return { type, uuid: (uuid as string).toLowerCase(), clsName, properties } as Fragment
}

function meet({ beliefs, exposure }: Mirror, { type, uuid, clsName }: Fragment): HeldObject {
  if (type === 'change') throw unknownObject(uuid)
  const named = exposure.typeNamed(clsName)
  if (named) return beliefs.meet(uuid, exposure.guiseOf(named)!)
  throw new JetstreamError('unknown-class', `There is no class ${describeValue(clsName)}`)
}

function caught(task: () => void): JetstreamError | undefined {
  try {
    return void task()
  } catch (error) {
    if (error instanceof JetstreamError) return error
    throw error
  }
}

/** Reads every property that it can, since a client that is refused takes them all back. */
function readWrites({ dialect }: Exposure, entry: Entry, { properties }: Fragment): void {
  const object = entry.object!
  const { name, fields } = object.guise
  for (const [key, wire] of Object.entries(properties)) {
    const error = caught(() => {
      const field = fields.get(key)
      if (!field) {
        const message = `${name} has no field ${describeValue(key)} for Jetstream clients`
        throw new JetstreamError('unknown-field', message)
      }
      entry.writes.push({ object, key, field, value: fromClient(dialect, name, field, wire) })
    })
    entry.error ??= error
  }
}

/** Checks a sync's fragments against what the client can have, and notes the objects that it adds. */
export function readEntries(mirror: Mirror, fragments: readonly unknown[]): Entry[] {
  const met = new Set<HeldObject>()
  const { objects } = mirror.beliefs
  // A change may stand before the add of its object.
  for (const value of fragments) {
    caught(() => {
      const fragment = checkShape(value)
      if (fragment.type === 'add' && !objects.has(fragment.uuid)) met.add(meet(mirror, fragment))
    })
  }
  return fragments.map((value) => {
    let entry: Entry = {
      type: 'change',
      object: undefined,
      isNew: false,
      writes: [],
      error: undefined,
    }
    const error = caught(() => {
      const fragment = checkShape(value)
      const object = objects.get(fragment.uuid) ?? meet(mirror, fragment)
      const { type, clsName } = fragment
      if (type === 'add' && clsName !== object.guise.name && !met.has(object)) {
        const message = `${object.uuid} cannot also be a ${describeValue(clsName)}`
        throw new JetstreamError('duplicate-uuid', message)
      }
      entry = { ...entry, type, object, isNew: type === 'add' && met.has(object) }
      readWrites(mirror.exposure, entry, fragment)
    })
    entry.error ??= error
    return entry
  })
}

/** Groups the entries that stand or fall together: an add, and all that names its object. */
export function groupEntries(entries: readonly Entry[]): Entry[][] {
  const adds = new Map(entries.filter((entry) => entry.isNew).map((add) => [add.object!.uuid, add]))
  const neighbours = new Map(entries.map((entry) => [entry, [] as Entry[]]))
  for (const entry of entries) {
    const named = entry.writes.flatMap(({ field, value }) => targetsOf(field, value))
    for (const uuid of entry.object ? [entry.object.uuid, ...named] : []) {
      const add = adds.get(uuid)
      if (!add) continue
      neighbours.get(add)!.push(entry)
      neighbours.get(entry)!.push(add)
    }
  }
  const groups = new Map<Entry, Entry[]>()
  for (const entry of entries) {
    if (!groups.has(entry)) {
      const group: Entry[] = []
      const members = new Set([entry])
      for (const member of members) {
        groups.set(member, group)
        for (const neighbour of neighbours.get(member)!) members.add(neighbour)
      }
    }
    groups.get(entry)!.push(entry)
  }
  return [...new Set(groups.values())]
}

/** The value to give a field of an object that exists. Undefined leaves it as it is. */
function mergedValue(exposure: Exposure, node: Node, write: Write): Json | undefined {
  const { value } = write
  const field = node.type.definition.byKey.get(write.field.key)
  if (!field) return value
  const held = contentOf(node, field)
  const isHiddenLink = field.target && field.shape === 'value' && held !== null
  if (isHiddenLink && value === null && !exposure.shows(field, held as Node)) return undefined
  if (!isMergeable(field, value)) return value
  const base = isMergeable(field, write.base) ? write.base : exposure.read(node, field)
  return merge(base, value, heldToWire(field, held))
}

/** In an add, the JS client sends null for whatever it has not set. */
const isUnset = (field: ModelField, value: Json): boolean => value === null && !field.nullable

function fragmentFor(scope: Scope, exposure: Exposure, entry: Entry): Fragment {
  const { type, object, writes } = entry
  const { uuid, guise } = object!
  const node = findStored(engineOf(scope), idOf(uuid)!)
  const properties: Fragment['properties'] = {}
  if (!node && type === 'add' && exposure.dialect === 'swift') {
    for (const { field } of cellsOf(object!)) {
      if (isOmittedWhenNull(field)) properties[field.key] = null
    }
  }
  for (const write of writes) {
    if (type === 'add' && isUnset(write.field, write.value)) continue
    const value = node ? mergedValue(exposure, node, write) : write.value
    if (value !== undefined) properties[write.field.key] = value
  }
  const isInGuise = node && exposure.guiseOf(node.type)?.name === guise.name
  return { type, uuid, clsName: isInGuise ? node.className : guise.name, properties }
}

/** Applies entries inside the change set in progress, and throws if any of them must be refused. */
export function stageEntries(scope: Scope, exposure: Exposure, entries: readonly Entry[]): void {
  const isAttached = ({ object }: Entry): boolean => scope.getObjectById(object!.uuid) !== null
  const detached = entries.filter((entry) => !isAttached(entry))
  const fragments = entries.map((entry) => fragmentFor(scope, exposure, entry))
  try {
    scope.applySyncFragments(fragments, { strict: true })
  } catch (error) {
    if (!(error instanceof JetstreamError)) throw error
    // The position is among these entries, and not in the client's message.
    throw new JetstreamError(error.code, error.message.replace(/^Fragment \d+: /, ''))
  }
  const stray = detached.find((entry) => !isAttached(entry))
  if (!stray) return
  const { uuid, guise } = stray.object!
  if (stray.type === 'change') throw unknownObject(uuid)
  throw new JetstreamError('no-parent', `Nothing refers to the added ${guise.name} ${uuid}`)
}
