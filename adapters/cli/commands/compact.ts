import { rm } from 'node:fs/promises'
import { JetstreamError } from '../../../src/errors.js'
import type { Store } from '../../../src/server/store.js'
import { planCompaction, replaceRoom } from '../../../src/server/stored-room.js'
import { usageError } from '../failures.js'
import { backupFolder, saveBackup } from '../files.js'
import { requireRoom, withStore } from '../stores.js'
import { formatBytes, quoted, type Terminal } from '../terminal.js'

export interface CompactOptions {
  store: string
  backups?: string
  yes?: boolean
  dryRun?: boolean
}

const TRIES = 5
const CONSEQUENCE =
  'Every existing copy, connected or offline, is then refused with "document-replaced". It keeps its content, but the edits that it has not saved no longer merge.'

async function prepare(store: Store, name: string, terminal: Terminal) {
  const room = await requireRoom(store, name)
  terminal.progress('Rebuilding')
  const { next, sizes } = planCompaction(name, room.doc)
  const change = `from ${formatBytes(sizes.bytesBefore)} to ${formatBytes(sizes.bytesAfter)}`
  return { room, next, change, sizes }
}

export function compact(name: string, options: CompactOptions, terminal: Terminal) {
  return withStore(options.store, false, async (store) => {
    const folder = backupFolder(options)
    let plan = await prepare(store, name, terminal)
    const summary = [
      `Compacting takes ${quoted(name)} ${plan.change}, by dropping its history and its removed objects.`,
      CONSEQUENCE,
      `The old epoch is first saved in ${folder}.`,
    ]
    if (options.dryRun) {
      const data = { scope: name, ...plan.sizes, dryRun: true, consequence: CONSEQUENCE }
      return terminal.result(data, summary)
    }
    for (const line of summary) terminal.note(line)
    if (!options.yes && !terminal.canAsk)
      throw usageError('Nothing was changed. Add --yes to go on')
    if (!options.yes && !(await terminal.confirm('Compact it?'))) {
      throw new JetstreamError('declined', 'Nothing was changed')
    }

    for (let tries = 0; tries < TRIES; tries++) {
      if (tries > 0) plan = await prepare(store, name, terminal)
      terminal.progress('Saving the old epoch')
      const backup = await saveBackup(folder, name, plan.room)
      const epoch = await replaceRoom(store, name, plan.room, plan.next)
      if (epoch === null) {
        await rm(backup)
        continue
      }
      return terminal.result({ scope: name, ...plan.sizes, epoch, backup }, [
        `Compacted ${quoted(name)} ${plan.change}. The old epoch is in ${backup}.`,
      ])
    }
    const message = `${quoted(name)} kept changing, so it was left as it is`
    throw new JetstreamError('scope-busy', `${message}. Compact it when it is quieter`)
  })
}
