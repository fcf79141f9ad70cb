import * as Y from 'yjs'
import { isOurs } from '../../../src/document/compaction.js'
import { hasHistory } from '../../../src/document/containers.js'
import { FORMAT_VERSION, readFormat } from '../../../src/document/format.js'
import { Inventory } from '../../../src/document/inventory.js'
import { readRuns } from '../../../src/document/rich-text.js'
import { JetstreamError } from '../../../src/errors.js'
import type { RichTextRun } from '../../../src/schema/containers.js'
import { ROOT_ID, uuidOf } from '../../../src/schema/ids.js'
import type { Json } from '../../../src/schema/json.js'
import { leavesOf, type StoredField, toWire } from '../../../src/schema/kinds.js'
import { quoted } from '../terminal.js'
import { EXPORT_VERSION, type ExportedFragment, kindOf } from './format.js'
import { isSoundLeaf } from './values.js'

export interface DescribedField {
  readonly field: StoredField
  /** As a fragment has it. */
  readonly value: Json
  readonly formatting: readonly RichTextRun[] | undefined
}

/** An object as its document describes it, with no schema. */
export interface DescribedObject {
  readonly id: string
  readonly className: string
  readonly fields: readonly DescribedField[]
  readonly targets: readonly string[]
  /** What the document has for it that no reader can use, and that is left out. */
  readonly problems: readonly string[]
}

export function checkFormat(doc: Y.Doc): void {
  const format = readFormat(doc)
  if (format <= FORMAT_VERSION) return
  const message = `The scope is in format ${format}, and this y-jetstream reads up to ${FORMAT_VERSION}`
  throw new JetstreamError('newer-format', `${message}. Update y-jetstream`)
}

/** The top-level Yjs types that a program keeps beside its models. */
export function foreignTypes(doc: Y.Doc): string[] {
  return [...doc.share]
    .filter(([name, type]) => !isOurs(name) && hasHistory(type))
    .map(([name]) => name)
}

function formattingOf(container: unknown): readonly RichTextRun[] | undefined {
  const runs = container instanceof Y.Text ? readRuns(container) : []
  const isPlain = runs.every(({ insert, attributes }) => typeof insert === 'string' && !attributes)
  return isPlain ? undefined : runs
}

/** Undefined if nothing of the value is sound. */
function soundPart(field: StoredField, stored: unknown, isSound: (leaf: unknown) => boolean) {
  if (field.shape === 'list' && Array.isArray(stored)) return stored.filter(isSound) as unknown[]
  if (field.shape === 'map' && stored instanceof Map) {
    return new Map([...(stored as Map<string, unknown>)].filter(([, leaf]) => isSound(leaf)))
  }
  if (field.shape === 'list' || field.shape === 'map') return void isSound(undefined)
  if (isSound(stored)) return stored
  return field.leaf === 'ref' ? null : undefined
}

function describeObject(inventory: Inventory, id: string): DescribedObject {
  const { reader } = inventory
  const { className = '', fields: listed } = inventory.describe(id)
  const fields: DescribedField[] = []
  const targets: string[] = []
  const problems: string[] = []
  for (const bare of listed) {
    // Once a server guards a field, a value that a client put beside it counts for nothing.
    const guarded = reader.isGuarded(id, bare) || reader.guarded.has(`$${className}${bare.suffix}`)
    const field = guarded ? { ...bare, guarded } : bare
    const stored = inventory.read(id, field)
    if (stored === undefined) continue
    const sound = soundPart(field, stored, (leaf) => {
      const isValid = isSoundLeaf(field, leaf)
      const isDangling =
        isValid && field.leaf === 'ref' && leaf !== null && !reader.layoutOf(leaf as string)
      if (isValid && !isDangling) return true
      const fault = isDangling ? 'a reference to a missing object' : 'a damaged value'
      problems.push(`${fault} in ${quoted(`${className}.${field.name}`)} of ${uuidOf(id)}`)
      return false
    })
    if (sound === undefined) continue
    const formatting =
      field.shape === 'text' ? formattingOf(reader.container(id, field)) : undefined
    fields.push({ field, value: toWire(field, sound), formatting })
    if (field.leaf !== 'ref') continue
    for (const target of leavesOf(field, sound)) if (target !== null) targets.push(target as string)
  }
  return { id, className, fields, targets, problems }
}

/** The root and all that it reaches, depth first. `known` spares reading an object again. */
export function describeScope(
  doc: Y.Doc,
  onObject: (count: number) => void = () => {},
  known: (id: string) => DescribedObject | undefined = () => undefined,
): Map<string, DescribedObject> {
  checkFormat(doc)
  const inventory = new Inventory(doc)
  const objects = new Map<string, DescribedObject>()
  for (const pending = inventory.reader.layoutOf(ROOT_ID) ? [ROOT_ID] : []; pending.length > 0;) {
    const id = pending.pop()!
    if (objects.has(id)) continue
    const object = known(id) ?? describeObject(inventory, id)
    onObject(objects.set(id, object).size)
    for (const target of object.targets.toReversed()) pending.push(target)
  }
  return objects
}

/** `isProperty` says which fields go in `properties`. The others go in `extra`. */
export function fragmentOf(
  type: ExportedFragment['type'],
  { id, className, fields }: DescribedObject,
  isProperty: (field: StoredField) => boolean,
): ExportedFragment {
  const properties = new Map<string, Json>()
  const runs = new Map<string, readonly RichTextRun[]>()
  const extra: NonNullable<ExportedFragment['extra']> = []
  for (const { field, value, formatting } of fields) {
    if (properties.has(field.name) || !isProperty(field)) {
      extra.push({ field: field.name, kind: kindOf(field), value, formatting })
      continue
    }
    properties.set(field.name, value)
    if (formatting) runs.set(field.name, formatting)
  }
  return {
    type,
    uuid: uuidOf(id),
    clsName: className,
    properties: Object.fromEntries(properties),
    ...(runs.size > 0 && { formatting: Object.fromEntries(runs) }),
    ...(extra.length > 0 && { extra }),
  }
}

/** Fragments that carry all that an import needs. `fits` says which fields `properties` may hold. */
export function exportFragments(
  objects: Iterable<DescribedObject>,
  fits: (field: StoredField) => boolean,
): ExportedFragment[] {
  const kinds = new Map<string, Map<string, string>>()
  const fragments = Array.from(objects, (object) => {
    const ofClass = kinds.get(object.className) ?? new Map<string, string>()
    kinds.set(object.className, ofClass)
    return fragmentOf(object.id === ROOT_ID ? 'change' : 'add', object, (field) => {
      if (!fits(field)) return false
      if (!ofClass.has(field.name)) ofClass.set(field.name, kindOf(field))
      return ofClass.get(field.name) === kindOf(field)
    })
  })
  const tables = Array.from(kinds, ([name, table]) => [name, Object.fromEntries(table)] as const)
  fragments[0].export = { version: EXPORT_VERSION, kinds: Object.fromEntries(tables) }
  return fragments
}
