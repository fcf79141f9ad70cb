import { copyRoom } from '../../../src/server/copy-room.js'
import { withStore } from '../stores.js'
import { counted, type Terminal } from '../terminal.js'

export function copy(source: string, target: string, terminal: Terminal) {
  return withStore(source, false, (from) =>
    withStore(target, true, async (to) => {
      const names = (await from.list()).sort()
      const counts = { copied: 0, unchanged: 0 }
      for (const [done, name] of names.entries()) {
        terminal.progress('Copying scopes', done, names.length)
        counts[await copyRoom(from, to, name)]++
      }
      const rest = counts.unchanged > 0 ? ` ${counts.unchanged} had been copied before.` : ''
      terminal.result(counts, [`Copied ${counted(counts.copied, 'scope')}.${rest}`])
    }),
  )
}
