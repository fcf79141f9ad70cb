import { once } from 'node:events'
import { createServer } from 'node:http'
import * as decoding from 'lib0/decoding'
import * as encoding from 'lib0/encoding'
import { WebSocketServer } from 'ws'

const SYNC = 0
const [STEP_1, UPDATE] = [0, 2]
const NOTHING_SEEN = Uint8Array.of(0)

/** Encodes numbers, strings and bytes in turn, as lib0 does. */
export function frame(...fields) {
  return encoding.encode((encoder) => {
    for (const field of fields) {
      if (typeof field === 'number') encoding.writeVarUint(encoder, field)
      else if (typeof field === 'string') encoding.writeVarString(encoder, field)
      else encoding.writeVarUint8Array(encoder, field)
    }
  })
}

export const STATE_REQUEST = [SYNC, STEP_1, NOTHING_SEEN]

export const updateFields = (update) => [SYNC, UPDATE, update]

/** The update in a sync message, or undefined for any other message. */
export function readUpdate(decoder) {
  if (decoding.readVarUint(decoder) !== SYNC || decoding.readVarUint(decoder) === STEP_1) return
  return decoding.readVarUint8Array(decoder)
}

export async function listenOnLoopback(onConnection) {
  const server = createServer()
  new WebSocketServer({ server }).on('connection', onConnection)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `ws://127.0.0.1:${server.address().port}` }
}
