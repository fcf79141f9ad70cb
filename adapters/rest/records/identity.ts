import { contentOf } from '../../../src/model/edits.js'
import type { ModelType } from '../../../src/model/model-type.js'
import type { Node } from '../../../src/model/node.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { deriveId } from '../../../src/schema/ids.js'
import type { Sync } from '../http/sync.js'

export const SETTINGS = Symbol('REST settings')

/** Holds a record's undeclared keys. It is synced, so that any peer's PUT sends them back. */
export const UNDECLARED = '$undeclared'

/** What `withRest` adds to a class. Subclasses share it. */
export interface Settings {
  readonly idField: ModelField
  readonly undeclared: ModelField
  readonly sync: Sync
  readonly timeout: number
}

export function findSettings(ctor: unknown): Settings | undefined {
  return (ctor as { [SETTINGS]?: Settings } | null | undefined)?.[SETTINGS]
}

export function settingsOf(node: Node): Settings {
  return findSettings(node.type.ctor)!
}

/** A plain model that is nested in a record is told from its siblings by a field named `id`. */
export function idFieldOf({ ctor, definition }: ModelType): ModelField | undefined {
  const field = findSettings(ctor)?.idField ?? definition.byKey.get('id')
  return field?.plain && !field.local ? field : undefined
}

/** An id as a string, so that 7 and "7" are one. Where it cannot be null, its zero means none. */
export function keyOfId(field: ModelField, id: unknown): string | undefined {
  if (id === '' || (id === 0 && !field.nullable)) return undefined
  return typeof id === 'string' || typeof id === 'number' ? String(id) : undefined
}

export function keyOf(node: Node): string | undefined {
  const field = idFieldOf(node.type)
  return field && keyOfId(field, contentOf(node, field))
}

/** The id in a document that every peer gives to this record. */
export function derivedIdOf({ definition }: ModelType, key: string): string {
  return deriveId(definition.storedName, key)
}

/** The fields that a record has keys for. */
export function recordFields({ definition }: ModelType): ModelField[] {
  return definition.synced.filter((field) => field.key !== UNDECLARED)
}
