import type { StoredRoom } from '../../../src/server/store.js'
import { withStore } from '../stores.js'
import { formatBytes, formatCount, formatTable, type Terminal } from '../terminal.js'

export function storedSizes({ snapshot, entries }: StoredRoom) {
  const logBytes = entries.reduce((sum, { update }) => sum + update.length, 0)
  return { snapshotBytes: snapshot?.update.length ?? 0, logEntries: entries.length, logBytes }
}

export function list(options: { store: string }, terminal: Terminal) {
  return withStore(options.store, false, async (store) => {
    const names = (await store.list()).sort()
    const scopes = []
    for (const [done, name] of names.entries()) {
      terminal.progress('Reading scopes', done, names.length)
      const room = await store.read(name)
      if (!room) continue
      const { snapshotBytes, logBytes, logEntries } = storedSizes(room)
      scopes.push({ name, bytes: snapshotBytes + logBytes, logEntries, epoch: room.epoch })
    }
    const rows = scopes.map(({ name, bytes, logEntries, epoch }) => {
      return [name, formatBytes(bytes), formatCount(logEntries), epoch]
    })
    const table = formatTable([['Scope', 'Stored', 'Log entries', 'Epoch'], ...rows])
    terminal.result(scopes, scopes.length > 0 ? table : ['The store has no scopes.'])
  })
}
