import { statSync } from 'node:fs'
import { extname } from 'node:path'
import * as Y from 'yjs'
import { JetstreamError } from '../../../src/errors.js'
import { isFlat } from '../../jetstream/dialect.js'
import { describeScope, exportFragments, foreignTypes } from '../archive/describer.js'
import { writeWhole } from '../files.js'
import { requireRoom, withStore } from '../stores.js'
import { counted, formatBytes, quoted, type Terminal } from '../terminal.js'
import { usageError } from '../failures.js'

export const FORMATS = ['json', 'jsonl', 'jetstream', 'yjs'] as const
type Format = (typeof FORMATS)[number]

export interface ExportOptions {
  store: string
  format?: Format
  output?: string
  force?: boolean
}

const BY_EXTENSION: Record<string, Format> = {
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.yjs': 'yjs',
}
const FRAGMENTS_PER_CHUNK = 500
const WARNINGS_SHOWN = 10

export function formatOfPath(path = ''): Format | undefined {
  return BY_EXTENSION[extname(path).toLowerCase()]
}

function fragmentsOf(doc: Y.Doc, name: string, format: Format, terminal: Terminal): object[] {
  const objects = [
    ...describeScope(doc, (done) => terminal.progress('Reading objects', done)).values(),
  ]
  if (objects.length === 0) {
    const message = `${quoted(name)} holds no models. Export it with --format yjs`
    throw new JetstreamError('no-models', message)
  }
  const omitted = [
    ...foreignTypes(doc).map((type) => `the Yjs type ${quoted(type)}, which is no model`),
    ...objects.flatMap(({ problems }) => problems),
  ]
  for (const what of omitted.slice(0, WARNINGS_SHOWN)) {
    terminal.warn(`Left out ${what}. --format yjs keeps it`)
  }
  if (omitted.length > WARNINGS_SHOWN) terminal.warn(`And ${omitted.length - WARNINGS_SHOWN} more`)
  return exportFragments(objects, format === 'jetstream' ? isFlat : () => true)
}

/** Each fragment has a line of its own, in every format, so that exports can be compared. */
function* serialize(fragments: object[], format: Format, terminal: Terminal): Iterable<string> {
  const rootUUID = (fragments[0] as { uuid: string }).uuid
  const state = JSON.stringify({ type: 'ScopeState', index: 2, scopeIndex: 0, rootUUID })
  const separator = format === 'jsonl' ? '\n' : ',\n'
  if (format !== 'jsonl') yield format === 'json' ? '[\n' : `${state.slice(0, -1)},"fragments":[\n`
  for (let start = 0; start < fragments.length; start += FRAGMENTS_PER_CHUNK) {
    const lines = fragments
      .slice(start, start + FRAGMENTS_PER_CHUNK)
      .map((each) => JSON.stringify(each))
    yield (start > 0 ? separator : '') + lines.join(separator)
    terminal.progress('Writing objects', start + lines.length, fragments.length)
  }
  yield format === 'jsonl' ? '\n' : format === 'json' ? '\n]\n' : '\n]}\n'
}

export async function exportScope(name: string, options: ExportOptions, terminal: Terminal) {
  const file = options.output === '-' ? undefined : options.output
  const format = options.format ?? formatOfPath(file) ?? 'json'
  if (file && !options.force && statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new JetstreamError('file-exists', `${quoted(file)} exists. Add --force to overwrite it`)
  }
  if (!file && format === 'yjs' && terminal.isInteractive) {
    throw usageError('A Yjs update is binary. Name a file with --output, or redirect it')
  }

  const { doc } = await withStore(options.store, false, (store) => requireRoom(store, name))
  const fragments = format === 'yjs' ? undefined : fragmentsOf(doc, name, format, terminal)
  const chunks = fragments ? serialize(fragments, format, terminal) : [Y.encodeStateAsUpdate(doc)]
  if (!file) {
    for (const chunk of chunks) await terminal.write(chunk)
    return
  }
  await writeWhole(file, chunks)
  const { size: bytes } = statSync(file)
  const objects = fragments?.length
  const what = objects === undefined ? 'the history' : counted(objects, 'object')
  terminal.result({ scope: name, file, format, objects, bytes }, [
    `Exported ${what} of ${quoted(name)} to ${file} (${formatBytes(bytes)}).`,
  ])
}
