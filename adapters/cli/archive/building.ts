import * as Y from 'yjs'
import { emptyContent, overwriteContainer } from '../../../src/document/containers.js'
import { type Layout, makeLayout } from '../../../src/document/layouts.js'
import { Ownership } from '../../../src/document/ownership.js'
import { DocumentReader } from '../../../src/document/reader.js'
import { DocumentWriter } from '../../../src/document/writer.js'
import { isDerivedId, ROOT_ID, uuidOf } from '../../../src/schema/ids.js'
import { sameValue } from '../../../src/schema/json.js'
import { flagsOf, leavesOf, mapLeaves, type StoredField } from '../../../src/schema/kinds.js'
import { FIRST_SERVER_CLIENT, SERVER_CLIENTS } from '../../../src/server/guard/guard.js'
import type { Progress } from '../terminal.js'
import { fieldError, type Source, type SourceField, type SourceObject } from './source.js'
import { BadValue, checkedRuns, storedValue } from './values.js'

export interface Built {
  readonly doc: Y.Doc
  readonly objects: number
}

/** An object whose values are checked, and in stored form. */
interface Checked {
  readonly className: string
  readonly fields: StoredField[]
  readonly values: unknown[]
}

/** An empty document that writes as a server, so that its records beat those of a blank client. */
export function serverDocument(): Y.Doc {
  const doc = new Y.Doc()
  doc.clientID = FIRST_SERVER_CLIENT + Math.floor(Math.random() * SERVER_CLIENTS)
  return doc
}

/** Runs a check of one field, and says where a bad value stands. */
export function atField<T>(object: SourceObject, field: SourceField, check: () => T): T {
  try {
    return check()
  } catch (error) {
    throw error instanceof BadValue ? fieldError(object, field, error.message) : error
  }
}

function checkValue(
  { objects, rootId }: Source,
  object: SourceObject,
  given: SourceField,
): unknown {
  const field = given.stored
  if (!field) {
    const remedy = 'Correct the name, or add it to the kinds in the first fragment'
    throw fieldError(object, given, `the export gives no kind for this field. ${remedy}`)
  }
  const value = atField(object, given, () => storedValue(field, given.value))
  if (given.formatting !== undefined) {
    if (field.shape !== 'text') throw fieldError(object, given, 'only a text can have formatting')
    return atField(object, given, () => checkedRuns(value, given.formatting))
  }
  if (field.leaf !== 'ref') return value
  return mapLeaves(field, value, (id) => {
    if (id === null || objects.has(id as string)) return id === rootId ? ROOT_ID : id
    const problem = `no fragment adds ${uuidOf(id as string)}. Is the file complete?`
    throw fieldError(object, given, problem)
  })
}

function* linksOf({ fields, values }: Checked): Iterable<[StoredField, string]> {
  for (const [position, field] of fields.entries()) {
    if (field.leaf !== 'ref') continue
    for (const target of leavesOf(field, values[position])) {
      if (target !== null) yield [field, target as string]
    }
  }
}

class Builder {
  readonly #writer: DocumentWriter
  readonly #layouts = new Map<string, Layout>()

  constructor(doc: Y.Doc) {
    const reader = new DocumentReader(doc)
    this.#writer = new DocumentWriter(reader, new Ownership(reader))
    this.#writer.begin()
  }

  add(id: string, object: Checked, owner: string | undefined): void {
    const { fields, values } = object
    const layout = this.#layoutOf(object)
    if (id !== ROOT_ID && !isDerivedId(id)) {
      return this.#writer.create({ id, layout, values, owner }, true, true)
    }
    // A client can make this object too, and its edits must land in the same containers.
    const isShared = fields.map((field) => field.shape !== 'value' && !field.guarded)
    const inRecord = values.map((value, at) => (isShared[at] ? emptyContent(fields[at]) : value))
    this.#writer.create({ id, layout, values: inRecord, owner }, false, true)
    fields.forEach((field, at) => {
      if (!isShared[at] || sameValue(values[at], inRecord[at])) return
      overwriteContainer(field, this.#writer.openTopLevel(id, field), values[at])
    })
  }

  #layoutOf({ className, fields }: Checked): Layout {
    const key = JSON.stringify([className, fields.map((field) => flagsOf(field) + field.suffix)])
    if (!this.#layouts.has(key)) this.#layouts.set(key, makeLayout(className, fields))
    return this.#layouts.get(key)!
  }
}

/** Builds a document from an export that gives its own kinds. It leaves out what the root cannot reach. */
export function buildFromKinds(source: Source, progress: Progress): Built {
  const checked = new Map<string, Checked>()
  for (const object of source.objects.values()) {
    const given = [...object.fields.values()]
    const values = given.map((field) => checkValue(source, object, field))
    const fields = given.map((field) => field.stored!)
    const id = object.id === source.rootId ? ROOT_ID : object.id
    checked.set(id, { className: object.className, fields, values })
    progress('Checking objects', checked.size, source.objects.size)
  }

  const reached = new Set([ROOT_ID])
  // An object in several owned fields is from before they were owned, and stays in them all.
  const owners = new Map<string, string | undefined>()
  for (const id of reached) {
    for (const [field, target] of linksOf(checked.get(id)!)) {
      reached.add(target)
      if (field.owned) owners.set(target, owners.has(target) ? undefined : id + field.suffix)
    }
  }

  const doc = serverDocument()
  doc.transact(() => {
    const builder = new Builder(doc)
    let done = 0
    for (const id of reached) {
      builder.add(id, checked.get(id)!, owners.get(id))
      progress('Writing objects', ++done, reached.size)
    }
  })
  return { doc, objects: reached.size }
}
