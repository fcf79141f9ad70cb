import * as encoding from 'lib0/encoding'
import * as Y from 'yjs'
import type { DecodedUpdate, DeleteSet, Struct, UpdateDecoder } from './decode.js'

// Yjs takes the new part of a struct that overlaps known clocks, and links it to the known part
// wherever that lies, whatever the struct says. So an update is cut down to what is new, and it is
// those bytes that are judged and applied.

/** An update whose structs all follow on from the document's clocks, with no gap and no overlap. */
export interface NormalUpdate extends DecodedUpdate {
  readonly bytes: Uint8Array
}

export function endOf(struct: Struct): number {
  return struct.id.clock + struct.length
}

function encodeNew(doc: Y.Doc, runs: readonly Struct[][], deletes: DeleteSet): Uint8Array {
  const encoder = new Y.UpdateEncoderV1()
  const write = (number: number): void => encoding.writeVarUint(encoder.restEncoder, number)
  write(runs.length)
  for (const run of runs) {
    const { client, clock } = run[0].id
    const known = Y.getState(doc.store, client)
    ;[run.length, client, known].forEach(write)
    run.forEach((struct, index) => struct.write(encoder, index === 0 ? known - clock : 0))
  }
  write(deletes.clients.size)
  for (const [client, spans] of deletes.clients) {
    ;[client, spans.length].forEach(write)
    for (const { clock, len } of spans) [clock, len].forEach(write)
  }
  return encoder.toUint8Array()
}

/** Null if the update leaves a gap in a client's clocks, or deletes what does not exist yet. */
export function normalise(
  doc: Y.Doc,
  bytes: Uint8Array,
  decoder: UpdateDecoder,
): NormalUpdate | null {
  const { structs, deletes, isExact } = decoder.decode(bytes)
  let repeats = false
  for (const [client, run] of structs) {
    let end = Y.getState(doc.store, client)
    repeats ||= run[0].id.clock < end
    for (const struct of run) {
      if (struct.id.clock > end) return null
      end = Math.max(end, endOf(struct))
    }
  }
  for (const [client, spans] of deletes.clients) {
    const last = structs.get(client)?.at(-1)
    const { clock, len } = spans.at(-1)!
    if (clock + len > Math.max(Y.getState(doc.store, client), last ? endOf(last) : 0)) return null
  }
  if (isExact && !repeats) return { bytes, structs, deletes, isExact }

  const runs = [...structs]
    .map(([client, run]) => run.filter((struct) => endOf(struct) > Y.getState(doc.store, client)))
    .filter((run) => run.length > 0)
  const trimmed = encodeNew(doc, runs, deletes)
  return { bytes: trimmed, ...decoder.decode(trimmed) }
}

/**
 * Cuts down an update that is stored, and so cannot be refused. Two writers may have used the same
 * ids for different items, and Yjs could then fail on the log each time that it is loaded.
 */
export function withoutOverlap(doc: Y.Doc, update: Uint8Array): Uint8Array {
  if (doc.store.clients.size === 0) return update
  const { from, to } = Y.parseUpdateMeta(update)
  for (const [client, start] of from) {
    const known = Y.getState(doc.store, client)
    if (start < known && known < to.get(client)!) {
      return Y.diffUpdate(update, Y.encodeStateVector(doc))
    }
  }
  return update
}
