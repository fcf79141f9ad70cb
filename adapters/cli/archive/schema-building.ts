import * as Y from 'yjs'
import { overwriteContainer } from '../../../src/document/containers.js'
import { JetstreamError } from '../../../src/errors.js'
import type { ModelField } from '../../../src/schema/definition.js'
import { idOf, ROOT_ID, uuidOf } from '../../../src/schema/ids.js'
import { isPlainObject, type Json } from '../../../src/schema/json.js'
import { Authority } from '../../../src/scope/authority.js'
import type { Catalog } from '../../../src/scope/catalog.js'
import type { Fragment } from '../../../src/scope/fragments.js'
import { engineOf, Scope } from '../../../src/scope/scope.js'
import type { Schema } from '../../../src/server/rules.js'
import { secondsOfIsoDate } from '../../jetstream/dialect.js'
import { invalidFile } from '../failures.js'
import { quoted } from '../terminal.js'
import { atField, type Built, serverDocument } from './building.js'
import { fieldError, type Source, type SourceField, type SourceObject } from './source.js'
import { checkedRuns } from './values.js'

/** Where the file speaks of what an error is about. */
function whereIs({ objects, rootId }: Source, { uuid, field }: JetstreamError): string {
  const id = idOf(uuid)
  const object = objects.get(id === ROOT_ID ? rootId : (id ?? ''))
  const given = [...(object?.fields.values() ?? [])].find(({ name }) => name === field)
  return given?.where ?? object?.where ?? 'The file'
}

function checkRoot(scope: Scope, { objects, rootId }: Source): void {
  const { className, where } = objects.get(rootId)!
  const { name, storedName } = engineOf(scope).root.type.definition
  if (className === name || className === storedName) return
  throw invalidFile(
    where,
    `the root is of the class ${quoted(className)}, and the schema's is ${name}`,
  )
}

/** Throws for the first thing in a document that the schema cannot read, or finds invalid. */
export async function checkAgainst(schema: Schema, doc: Y.Doc, source?: Source): Promise<void> {
  const scope = new Scope({ ...schema, doc })
  const problems: JetstreamError[] = []
  scope.onError.listen((error) => problems.push(error))
  if (source) checkRoot(scope, source)
  scope.toFragments()
  const invalid = scope.validate()
  // A scope reports what it could not read in a microtask.
  await Promise.resolve()
  scope.close()
  const [first] = [...problems, ...invalid]
  if (!first) return
  const remedy = 'Without --schema it is imported as it is'
  throw invalidFile(source ? whereIs(source, first) : 'The file', `${first.message}. ${remedy}`)
}

function fieldIn(
  catalog: Catalog,
  object: SourceObject,
  given: SourceField,
): ModelField | undefined {
  const type = catalog.byName.get(object.className) ?? catalog.byStoredName.get(object.className)
  const { byKey, synced } = type?.definition ?? {}
  return byKey?.get(given.name) ?? synced?.find(({ name }) => name === given.name)
}

/** Jetstream's own files have ISO dates, a root of any uuid, and null for all that is unset. */
function translate(field: ModelField, value: unknown, rootId: string): unknown {
  if (value === null && !(field.nullable && field.shape === 'value')) return undefined
  const ofLeaf = (leaf: unknown): unknown => {
    if (field.target) return idOf(leaf) === rootId ? uuidOf(ROOT_ID) : leaf
    return (field.leaf === 'date' ? secondsOfIsoDate(leaf) : undefined) ?? leaf
  }
  if (field.shape === 'list' && Array.isArray(value)) return value.map(ofLeaf)
  if (field.shape !== 'map' || !isPlainObject(value)) return ofLeaf(value)
  return Object.fromEntries(Object.entries(value).map(([key, leaf]) => [key, ofLeaf(leaf)]))
}

function fragmentOf(catalog: Catalog, object: SourceObject, rootId: string): Fragment {
  const entries = Array.from(object.fields.values(), (given) => {
    const field = fieldIn(catalog, object, given)
    if (given.formatting !== undefined) {
      if (field?.shape !== 'text')
        throw fieldError(object, given, 'only a text can have formatting')
      atField(object, given, () => checkedRuns(given.value, given.formatting))
    }
    return [
      given.name,
      (field ? translate(field, given.value, rootId) : given.value) as Json,
    ] as const
  })
  const isRoot = object.id === rootId
  return {
    type: isRoot ? 'change' : 'add',
    uuid: uuidOf(isRoot ? ROOT_ID : object.id),
    clsName: object.className,
    properties: Object.fromEntries(entries),
  }
}

function applyFormatting(scope: Scope, { objects, rootId }: Source): void {
  const { catalog, projection, router } = engineOf(scope)
  for (const object of objects.values()) {
    const id = object.id === rootId ? ROOT_ID : object.id
    for (const given of object.fields.values()) {
      if (given.formatting === undefined || !projection.reader.has(id)) continue
      const field = fieldIn(catalog, object, given)!
      overwriteContainer(field, router.committer.writer.open(id, field), given.formatting)
    }
  }
}

/** Builds a document from plain fragments, as a server with this schema would apply them. */
export function buildFromSchema(source: Source, schema: Schema): Built {
  const doc = serverDocument()
  const authority = new Authority({ ...schema, doc })
  const { scope } = authority
  checkRoot(scope, source)
  const objects = [...source.objects.values()]
  const { catalog, router } = engineOf(scope)
  const fragments = objects.map((object) => fragmentOf(catalog, object, source.rootId))
  authority.guardNewFields()
  try {
    authority.edit(() => scope.applySyncFragments(fragments, { strict: true }))
  } catch (error) {
    if (!(error instanceof JetstreamError)) throw error
    const [, position, problem] = /^Fragment (\d+): (.*)$/s.exec(error.message) ?? []
    if (!position) throw invalidFile(whereIs(source, error), error.message)
    const object = objects[Number(position)]
    throw invalidFile(object.fields.get(error.field ?? '')?.where ?? object.where, problem)
  }
  const reached = fragments.filter(({ uuid }) => scope.getObjectById(uuid)).length
  scope.close()
  doc.transact(() => {
    // A file that has only defaults has written nothing so far.
    router.committer.writer.begin()
    applyFormatting(scope, source)
  })
  return { doc, objects: reached }
}
