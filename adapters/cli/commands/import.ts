import { readFile } from 'node:fs/promises'
import { JetstreamError } from '../../../src/errors.js'
import { resolveLimits } from '../../../src/server/limits.js'
import { noSchema, type Schema, schemaOf } from '../../../src/server/rules.js'
import { loadRoom } from '../../../src/server/stored-room.js'
import { scopeNameProblem } from '../../../src/sync/scope-name.js'
import { buildFromKinds, type Built } from '../archive/building.js'
import { decodeText, looksLikeJson, parseValues } from '../archive/decoding.js'
import { describeScope } from '../archive/describer.js'
import { buildFromSchema, checkAgainst } from '../archive/schema-building.js'
import { readSource } from '../archive/source.js'
import { documentOf, installDocument } from '../archive/updates.js'
import { fileError, invalidFile, usageError } from '../failures.js'
import { backupFolder, saveBackup } from '../files.js'
import { loadSchemaModule } from '../schema-module.js'
import { withStore } from '../stores.js'
import { counted, quoted, type Terminal } from '../terminal.js'
import { formatOfPath } from './export.js'

export interface ImportOptions {
  store: string
  schema?: string
  replace?: boolean
  backups?: string
  dryRun?: boolean
}

async function readRules(name: string, path: string | undefined): Promise<Schema | undefined> {
  const rules = path === undefined ? undefined : await loadSchemaModule(path)
  const isTooLong = Buffer.byteLength(name) > resolveLimits(rules?.limits).scopeNameBytes
  const problem = scopeNameProblem(name) ?? (isTooLong && 'The name is longer than a server takes')
  if (problem) throw usageError(problem)
  const schema = rules && schemaOf(rules, name)
  if (schema === null) throw noSchema(name)
  return schema
}

async function fromFragments(bytes: Uint8Array, schema: Schema | undefined, terminal: Terminal) {
  const source = readSource(parseValues(decodeText(bytes)))
  terminal.progress('Building')
  let built: Built
  if (source.hasKinds) {
    built = buildFromKinds(source, terminal.progress)
    if (schema) await checkAgainst(schema, built.doc, source)
  } else if (schema) {
    built = buildFromSchema(source, schema)
  } else {
    const remedy = 'Name the module of its models with --schema'
    throw invalidFile('The file', `its fragments do not say what kind each field is. ${remedy}`)
  }
  const unreached = source.objects.size - built.objects
  if (unreached > 0) {
    terminal.warn(`Left out ${counted(unreached, 'object')} that the root does not reach`)
  }
  return built
}

async function fromUpdate(bytes: Uint8Array, schema: Schema | undefined): Promise<Built> {
  const doc = documentOf(bytes)
  if (schema) await checkAgainst(schema, doc)
  return { doc, objects: describeScope(doc).size }
}

/** Text that is not JSON gets an error about its lines, and not about Yjs. */
function isText(bytes: Uint8Array, file: string): boolean {
  if (looksLikeJson(bytes) || /\.(jsonl?|ndjson)$/i.test(file)) return true
  return formatOfPath(file) !== 'yjs' && bytes.subarray(0, 4096).every((byte) => byte >= 9)
}

export async function importScope(
  name: string,
  file: string,
  options: ImportOptions,
  terminal: Terminal,
) {
  const schema = await readRules(name, options.schema)
  const bytes = await (file === '-' ? terminal.readInput() : readFile(file)).catch((error) => {
    throw fileError(`read ${quoted(file)}`, error)
  })
  const { doc, objects } = isText(bytes, file)
    ? await fromFragments(bytes, schema, terminal)
    : await fromUpdate(bytes, schema)
  const what = objects > 0 ? counted(objects, 'object') : 'a plain Yjs document'
  if (options.dryRun) {
    const line = `The file is sound, and has ${what}. Nothing was imported.`
    return terminal.result({ scope: name, objects, dryRun: true }, [line])
  }

  terminal.progress('Storing')
  await withStore(options.store, true, async (store) => {
    const old = await loadRoom(store, name)
    if (old && !options.replace) {
      const remedy = 'Choose another name, or add --replace, which saves a backup first'
      throw new JetstreamError('scope-exists', `${quoted(name)} already exists. ${remedy}`)
    }
    const backup = old && (await saveBackup(backupFolder(options), name, old))
    const epoch = await installDocument(store, name, old, doc)
    if (epoch === null) {
      const message = `${quoted(name)} was written to meanwhile, so nothing was imported`
      throw new JetstreamError('scope-busy', `${message}. Try again when it is quieter`)
    }
    const replaced = `Clients with a copy of what it replaced get "document-replaced". That is saved in ${backup}.`
    terminal.result({ scope: name, objects, epoch, backup }, [
      `Imported ${what} into ${quoted(name)}.`,
      ...(backup ? [replaced] : []),
    ])
  })
}
