import { describeValue, JetstreamError } from '../errors.js'
import { initialize } from '../model/construction.js'
import { assign } from '../model/editing.js'
import { Node } from '../model/node.js'
import type { ModelField } from '../schema/definition.js'
import { idOf, uuidOf } from '../schema/ids.js'
import { isPlainObject } from '../schema/json.js'
import type { Fragment } from './fragments.js'
import { findStored, type Stage } from './perform.js'
import { contentFromFragment } from './wire.js'

export interface ApplyOptions {
  /** Throws for an unknown class, field or object, instead of reporting it and going on. */
  strict?: boolean
  /** False skips `validate` and `.check()`, to copy a scope that a merge has left invalid. */
  validate?: boolean
}

/** All that a batch says about one object. */
interface Subject {
  added: boolean
  className: string
  /** Each value with the position of the fragment that gave it. */
  readonly properties: Map<string, { wire: unknown; position: number }>
  readonly position: number
}

function checkFragment(value: unknown, position: number): { id: string; fragment: Fragment } {
  const refuse = (what: string, expected: string, got: unknown): never => {
    const message = `Fragment ${position}: expected ${what}${expected}, got ${describeValue(got)}`
    throw new JetstreamError('invalid-fragment', message)
  }
  if (!isPlainObject(value)) return refuse('', 'an object', value)
  const { type, uuid, clsName, properties = {} } = value
  if (type !== 'add' && type !== 'change') refuse('type to be ', '"add" or "change"', type)
  if (typeof clsName !== 'string') refuse('clsName to be ', 'a string', clsName)
  if (!isPlainObject(properties)) refuse('properties to be ', 'an object', properties)
  const id = idOf(uuid) ?? refuse('uuid to be ', 'a uuid', uuid)
  return { id, fragment: { type, uuid, clsName, properties } as Fragment }
}

/** Later values win, except that a change beats the first add of its object wherever that stands. */
function mergeFragments(fragments: unknown): Map<string, Subject> {
  if (!Array.isArray(fragments)) {
    const message = `Expected an array of fragments, got ${describeValue(fragments)}`
    throw new JetstreamError('invalid-fragment', message)
  }
  const subjects = new Map<string, Subject>()
  for (const [position, value] of fragments.entries()) {
    const { id, fragment } = checkFragment(value, position)
    let subject = subjects.get(id)
    if (!subject) {
      subject = { added: false, className: fragment.clsName, properties: new Map(), position }
      subjects.set(id, subject)
    }
    const isFirstAdd = fragment.type === 'add' && !subject.added
    for (const [key, wire] of Object.entries(fragment.properties)) {
      if (!isFirstAdd || !subject.properties.has(key))
        subject.properties.set(key, { wire, position })
    }
    if (isFirstAdd) Object.assign(subject, { added: true, className: fragment.clsName })
  }
  return subjects
}

function inFragment(position: number, error: JetstreamError): JetstreamError {
  const { className, field, uuid } = error
  return new JetstreamError(error.code, `Fragment ${position}: ${error.message}`, {
    className,
    field,
    uuid,
  })
}

/**
 * Makes the edits that fragments describe, inside the change in progress. Returns what it skipped.
 * `sharedIds` says that other peers may be applying the same fragments.
 */
export function applyFragments(
  stage: Stage,
  fragments: unknown,
  strict: boolean,
  sharedIds: boolean,
): JetstreamError[] {
  const skipped: JetstreamError[] = []
  const skip = (position: number, error: JetstreamError): undefined => {
    if (strict) throw inFragment(position, error)
    skipped.push(inFragment(position, error))
  }
  const subjects = mergeFragments(fragments)
  const nodes = new Map<string, Node | undefined>()
  const find = (id: string): Node | undefined =>
    nodes.get(id) ?? stage.home.guests.get(id) ?? findStored(stage, id)

  for (const [id, { added, className, position }] of subjects) {
    let node = find(id)
    const type = stage.catalog.byName.get(className) ?? stage.catalog.byStoredName.get(className)
    if (node && added && node !== stage.home.root && node.type.definition !== type?.definition) {
      throw inFragment(
        position,
        node.error('duplicate-uuid', `its uuid cannot also be a ${describeValue(className)}`),
      )
    }
    if (!node && added && type) {
      node = new Node(type, id)
      node.sharedId = sharedIds
      initialize(node, {})
    } else if (!node) {
      const details = { className, uuid: uuidOf(id) }
      skip(
        position,
        added
          ? new JetstreamError(
              'unknown-class',
              `there is no class ${describeValue(className)}`,
              details,
            )
          : new JetstreamError('unknown-object', `there is no object ${details.uuid}`, details),
      )
    }
    nodes.set(id, node)
  }

  for (const [id, { properties }] of subjects) {
    const node = nodes.get(id)
    if (!node) continue
    const { byKey, synced } = node.type.definition
    for (const [key, { wire, position }] of properties) {
      const field = byKey.get(key) ?? synced.find(({ name }) => name === key)
      if (!field) {
        const details = { className: node.className, field: key, uuid: uuidOf(id) }
        skip(
          position,
          new JetstreamError(
            'unknown-field',
            `${node.className} has no field ${describeValue(key)}`,
            details,
          ),
        )
      }
      if (!field || field.local || wire === undefined) continue
      const dangling: JetstreamError[] = []
      const lookup = (target: string, holder: ModelField): Node | undefined =>
        find(target) ??
        void dangling.push(
          node.error('dangling-reference', `there is no object ${uuidOf(target)}`, holder),
        )
      try {
        assign(node, field, contentFromFragment(node.className, field, wire, lookup))
      } catch (error) {
        throw error instanceof JetstreamError ? inFragment(position, error) : error
      }
      for (const error of dangling) skip(position, error)
    }
  }
  return skipped
}
