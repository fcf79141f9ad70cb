import * as Y from 'yjs'
import { JetstreamError } from '../errors.js'
import { NO_BYTES } from '../sync/wire.js'
import { encodeRetired } from './room/epoch.js'
import { decodeVerdict, encodeVerdict } from './room/records.js'
import type { LogEntry, Store } from './store.js'
import { loadRoom } from './stored-room.js'

const OUTCOMES_PER_APPEND = 5000

/** Returns the target's position after the last append, or null if it lacked no outcome. */
async function copyLedger(from: Store, to: Store, name: string, epoch: string) {
  const present = new Set(await to.proposals(name))
  const lacking = (await from.proposals(name)).filter((id) => !present.has(id))
  let position: number | null = null
  for (let start = 0; start < lacking.length; start += OUTCOMES_PER_APPEND) {
    const ids = lacking.slice(start, start + OUTCOMES_PER_APPEND)
    const entries = (await from.outcomes(name, ids)).map((record, at): LogEntry => {
      if (!record) throw changedMeanwhile(name)
      // The copy counts versions from 0, and its snapshot already holds every update.
      const outcome = encodeVerdict({ ...decodeVerdict(record), version: 0 })
      return { update: NO_BYTES, proposal: { id: ids[at], outcome } }
    })
    const head = await to.append(name, { epoch, entries })
    if (!head) throw changedMeanwhile(name)
    position = head.position
  }
  return position
}

function changedMeanwhile(name: string): JetstreamError {
  const message = `${JSON.stringify(name)} changed while it was copied`
  return new JetstreamError(
    'scope-busy',
    `${message}. Stop the servers, and copy to an empty store`,
  )
}

/**
 * Copies a room with its epoch and its ledger, so that clients notice nothing: offline edits merge,
 * and no proposal is applied again. A copy that was cut short can be repeated. Nothing in `to` is
 * overwritten.
 */
export async function copyRoom(
  from: Store,
  to: Store,
  name: string,
): Promise<'copied' | 'unchanged'> {
  const source = await loadRoom(from, name)
  if (!source) {
    throw new JetstreamError('no-such-scope', `There is no scope ${JSON.stringify(name)}`)
  }
  const { epoch, position } = source.cursor
  const update = Y.encodeStateAsUpdate(source.doc)
  const retired = encodeRetired(source.retired)

  const isNew = await to.replace(name, { expected: null, epoch, retired, update })
  if (!isNew) {
    const target = await loadRoom(to, name)
    if (
      target?.cursor.epoch !== epoch ||
      !Y.snapshotContainsUpdate(Y.snapshot(target.doc), update)
    ) {
      const message = `The target already has a scope ${JSON.stringify(name)}, with other content`
      throw new JetstreamError('scope-exists', message)
    }
  }
  const end = await copyLedger(from, to, name, epoch)
  // Drops the empty entries that carried the outcomes, if the log has no others.
  if (isNew && end === 1 + (await to.proposals(name)).length) {
    await to.saveSnapshot(name, epoch, { position: end, update })
  }

  const [head] = await from.heads([name])
  if (head?.epoch !== epoch || head.position !== position) throw changedMeanwhile(name)
  return isNew || end !== null ? 'copied' : 'unchanged'
}
