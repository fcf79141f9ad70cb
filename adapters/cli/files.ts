import { randomUUID } from 'node:crypto'
import { createWriteStream } from 'node:fs'
import { mkdir, open, rename, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import * as Y from 'yjs'
import type { LoadedRoom } from '../../src/server/stored-room.js'
import { fileError } from './failures.js'
import { isUrl } from './stores.js'
import { quoted } from './terminal.js'

type Chunks = Iterable<string | Uint8Array>

async function flush(path: string, flags: string): Promise<void> {
  const handle = await open(path, flags)
  await handle.sync().finally(() => handle.close())
}

/** The file is on disk when this resolves. Until then, what was at `path` is untouched. */
export async function writeWhole(path: string, chunks: Chunks): Promise<void> {
  const partial = join(dirname(path), `.${randomUUID()}.partial`)
  try {
    const existing = await stat(path).catch(() => undefined)
    // A device or a pipe is written to, and never replaced.
    if (existing && !existing.isFile()) return await pipeline(chunks, createWriteStream(path))
    await pipeline(chunks, createWriteStream(partial, { mode: existing?.mode }))
    await flush(partial, 'r+')
    await rename(partial, path)
    // Windows cannot flush a folder.
    if (process.platform !== 'win32') await flush(dirname(path), 'r')
  } catch (error) {
    await rm(partial, { force: true }).catch(() => {})
    throw fileError(`write ${quoted(path)}`, error)
  }
}

export function backupFolder({ store, backups }: { store: string; backups?: string }): string {
  return backups ?? (isUrl(store) ? 'backups' : join(store, 'backups'))
}

/** Saves a room as a Yjs update, from which `import` restores it. Returns the file's path. */
export async function saveBackup(folder: string, name: string, room: LoadedRoom): Promise<string> {
  await mkdir(folder, { recursive: true }).catch((error) => {
    throw fileError(`make the folder ${quoted(folder)} for a backup`, error)
  })
  const label = name.replace(/[^\w-]+/g, '_').slice(0, 60)
  const time = new Date().toISOString().replace(/[-:.]/g, '')
  const path = join(folder, `${label}.${time}.${room.cursor.epoch.replace(/\W/g, '')}.yjs`)
  await writeWhole(path, [Y.encodeStateAsUpdate(room.doc)])
  return path
}
