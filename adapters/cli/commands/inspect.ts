import { readFormat } from '../../../src/document/format.js'
import { type Census, takeCensus } from '../archive/census.js'
import { requireRoom, withStore } from '../stores.js'
import {
  counted,
  formatBytes,
  formatCount,
  formatTable,
  quoted,
  type Terminal,
} from '../terminal.js'
import { storedSizes } from './list.js'

const FIELDS_SHOWN = 10
const PARTS = {
  objects: 'Live objects',
  removed: 'Removed objects',
  history: 'History',
  otherTypes: 'Other Yjs types',
  overhead: 'Layouts and marks',
} as const

function tablesOf({ classes, bytes, fields }: Census): string[][][] {
  const share = (part: number): string => `${Math.round((100 * part) / bytes.total)}%`
  const byClass = classes.map((count) => [
    count.name,
    formatCount(count.objects),
    formatBytes(count.bytes),
    formatCount(count.removed),
    formatBytes(count.removedBytes),
  ])
  const parts = Object.entries(PARTS).map(([key, label]) => ({
    name: label,
    bytes: bytes[key as keyof typeof PARTS],
  }))
  const row = (part: { name: string; bytes: number }): string[] => {
    return [part.name, formatBytes(part.bytes), share(part.bytes)]
  }
  return [
    [['Class', 'Objects', 'Size', 'Removed', 'Size'], ...byClass],
    [['Where the bytes are', 'Size', 'Share'], ...parts.filter((part) => part.bytes > 0).map(row)],
    [['Largest containers and edits', 'Size', 'Share'], ...fields.slice(0, FIELDS_SHOWN).map(row)],
  ].filter((rows) => rows.length > 1)
}

export function inspect(name: string, options: { store: string }, terminal: Terminal) {
  return withStore(options.store, false, async (store) => {
    const { doc, cursor } = await requireRoom(store, name)
    const stored = storedSizes((await store.read(name))!)
    const census = takeCensus(doc, terminal.progress)
    const format = readFormat(doc)
    const writers = doc.store.clients.size
    const kind = format > 0 ? `format ${format}` : 'a plain Yjs document'
    const log = `${counted(stored.logEntries, 'update')} (${formatBytes(stored.logBytes)})`
    terminal.result({ scope: name, epoch: cursor.epoch, format, writers, stored, ...census }, [
      `${quoted(name)}: ${formatBytes(census.bytes.total)}, ${kind}, epoch ${cursor.epoch}, ${counted(writers, 'Yjs client id')}`,
      `Stored as a snapshot of ${formatBytes(stored.snapshotBytes)} and a log of ${log}`,
      ...tablesOf(census).flatMap((rows) => ['', ...formatTable(rows)]),
    ])
  })
}
