import { describeValue, JetstreamError } from '../../../src/errors.js'
import { textCodec } from '../../../src/schema/codecs.js'
import { idOf, ROOT_ID, uuidOf } from '../../../src/schema/ids.js'
import { isPlainObject } from '../../../src/schema/json.js'
import type { StoredField } from '../../../src/schema/kinds.js'
import { invalidFile } from '../failures.js'
import { quoted } from '../terminal.js'
import type { Located } from './decoding.js'
import { EXPORT_VERSION, fieldOfKind } from './format.js'

/** A value as the file gives it. */
export interface SourceField {
  readonly name: string
  /** Undefined if the file does not give its kind. */
  readonly stored: StoredField | undefined
  readonly value: unknown
  readonly formatting: unknown
  /** Names its line or its fragment. */
  readonly where: string
}

/** All that a file's fragments say of one object. */
export interface SourceObject {
  readonly id: string
  readonly className: string
  readonly where: string
  readonly fields: Map<string, SourceField>
  isAdded: boolean
}

export interface Source {
  readonly objects: ReadonlyMap<string, SourceObject>
  /** The root's id in the file. In the scope it has the fixed one. */
  readonly rootId: string
  readonly hasKinds: boolean
}

interface Item {
  readonly fragment: Record<string, unknown>
  readonly where: string
}

type KindTables = Map<string, Map<string, StoredField>>

function expected(where: string, what: string, got: unknown): JetstreamError {
  return invalidFile(
    where,
    `expected ${what}, got ${got === undefined ? 'none' : describeValue(got)}`,
  )
}

function entriesOf(value: unknown, where: string, what: string): [string, unknown][] {
  if (isPlainObject(value)) return Object.entries(value)
  throw expected(where, `${what} as an object`, value)
}

function checkedField(name: unknown, kind: unknown, where: string): StoredField {
  if (!textCodec.accept(name)) throw expected(where, 'the name of a field', name)
  const field = fieldOfKind(name as string, kind)
  if (!field)
    throw expected(where, `a kind such as "list of ref" for ${quoted(name as string)}`, kind)
  return field
}

/** The fragments of an array, of a `ScopeState` alone or in its frame, or of one on each line. */
function itemsOf(values: readonly Located[]): { items: Item[]; rootUUID: unknown } {
  const items: Item[] = []
  let rootUUID: unknown
  const take = (fragment: unknown, line: number | undefined): void => {
    const where = line === undefined ? `Fragment ${items.length + 1}` : `Line ${line}`
    if (!isPlainObject(fragment)) throw expected(where, 'a fragment', fragment)
    items.push({ fragment, where })
  }
  for (const { value, line } of values) {
    for (const member of Array.isArray(value) ? (value as unknown[]) : [value]) {
      if (!isPlainObject(member) || !Array.isArray(member.fragments)) {
        take(member, line)
        continue
      }
      if ('rootFragment' in member) {
        throw invalidFile('The file', 'this ScopeState is of the protocol from before 2015')
      }
      rootUUID ??= member.rootUUID
      for (const fragment of member.fragments as unknown[]) take(fragment, line)
    }
  }
  if (items.length === 0) throw invalidFile('The file', 'it has no fragments')
  return { items, rootUUID }
}

function readKinds(items: readonly Item[]): KindTables | undefined {
  const [first, second] = items.filter(({ fragment }) => fragment.export !== undefined)
  if (!first) return undefined
  if (second) throw invalidFile(second.where, 'a second export starts here. Import one at a time')
  const { where, fragment } = first
  const { version, kinds } = Object.fromEntries(entriesOf(fragment.export, where, 'export'))
  if (typeof version !== 'number') throw expected(where, 'the version of the export', version)
  if (version > EXPORT_VERSION) {
    const message = `The export has version ${version}, and this y-jetstream reads up to ${EXPORT_VERSION}`
    throw new JetstreamError('newer-format', `${message}. Update y-jetstream`)
  }
  const tableOf = (table: unknown): Map<string, StoredField> =>
    new Map(
      entriesOf(table, where, 'kinds').map(([name, kind]) => [
        name,
        checkedField(name, kind, where),
      ]),
    )
  return new Map(entriesOf(kinds, where, 'kinds').map(([name, table]) => [name, tableOf(table)]))
}

function fieldsOf({ fragment, where }: Item, kinds?: Map<string, StoredField>): SourceField[] {
  const runs = new Map(entriesOf(fragment.formatting ?? {}, where, 'formatting'))
  const fields = entriesOf(fragment.properties ?? {}, where, 'properties').map(([name, value]) => {
    const formatting = runs.get(name)
    runs.delete(name)
    return { name, stored: kinds?.get(name), value, formatting, where }
  })
  for (const name of runs.keys()) {
    throw invalidFile(where, `it has formatting for ${quoted(name)}, but no such property`)
  }
  const extra = fragment.extra ?? []
  if (!Array.isArray(extra)) throw expected(where, 'extra as an array', extra)
  for (const entry of extra as unknown[]) {
    const { field, kind, value, formatting } = Object.fromEntries(
      entriesOf(entry, where, 'each extra'),
    )
    const stored = checkedField(field, kind, where)
    fields.push({ name: stored.name, stored, value, formatting, where })
  }
  return fields
}

/** As in `applySyncFragments`: later values win, but a change beats its object's first add. */
function gather(items: readonly Item[], kinds?: KindTables): Map<string, SourceObject> {
  const objects = new Map<string, SourceObject>()
  for (const item of items) {
    const { where } = item
    const { type, uuid, clsName } = item.fragment
    if (type !== 'add' && type !== 'change')
      throw expected(where, 'the type "add" or "change"', type)
    const id = idOf(uuid)
    if (id === undefined) throw expected(where, 'a uuid', uuid)
    if (!textCodec.accept(clsName)) throw expected(where, 'a clsName', clsName)
    const className = clsName as string
    const object = objects.get(id) ?? { id, className, where, fields: new Map(), isAdded: false }
    objects.set(id, object)
    if (object.className !== className) {
      const other = `${object.where.toLowerCase()} has it as ${quoted(object.className)}`
      throw invalidFile(
        where,
        `${uuidOf(id)} cannot be of the class ${quoted(className)}: ${other}`,
      )
    }
    const isFirstAdd = type === 'add' && !object.isAdded
    for (const field of fieldsOf(item, kinds?.get(className))) {
      const key = field.stored?.suffix ?? field.name
      if (!isFirstAdd || !object.fields.has(key)) object.fields.set(key, field)
    }
    object.isAdded ||= type === 'add'
  }
  return objects
}

/** Checks the shape of a file's fragments, and gathers them by object. */
export function readSource(values: readonly Located[]): Source {
  const { items, rootUUID } = itemsOf(values)
  const kinds = readKinds(items)
  const objects = gather(items, kinds)
  const neverAdded = [...objects.values()].filter(({ isAdded }) => !isAdded)
  const unnamed = objects.has(ROOT_ID) ? ROOT_ID : neverAdded.at(0)?.id
  const rootId = rootUUID === undefined ? unnamed : idOf(rootUUID)
  if (rootId === undefined || !objects.has(rootId)) {
    const what =
      rootUUID === undefined ? 'which is a "change"' : `rootUUID ${describeValue(rootUUID)}`
    throw invalidFile('The file', `it has no fragment for the root, ${what}`)
  }
  const stray = neverAdded.find(({ id }) => id !== rootId)
  if (stray)
    throw invalidFile(stray.where, `it changes ${uuidOf(stray.id)}, which no fragment adds`)
  const impostor = rootId === ROOT_ID ? undefined : objects.get(ROOT_ID)
  if (impostor) throw invalidFile(impostor.where, 'only the root may have this uuid')
  return { objects, rootId, hasKinds: kinds !== undefined }
}

export function fieldError(object: SourceObject, field: SourceField, problem: string): Error {
  return invalidFile(field.where, `${object.className}.${field.name}: ${problem}`)
}
