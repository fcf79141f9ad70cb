import { peekVarUint, readVarUint, readVarUint8Array } from 'lib0/decoding'
import { Board } from '../contenders/y-jetstream.js'
import { frame, readUpdate, STATE_REQUEST } from '../harness/wire.js'

// The messages of a session, from docs/protocol.md. The server acknowledges each once it is stored.
const [HELLO, EDIT, WELCOME, CHANGES] = [100, 101, 110, 111]

export default {
  title: 'y-jetstream',
  packageName: 'y-jetstream',

  async listen(folder) {
    const { createServer } = await import('y-jetstream/server')
    const { lmdbStore } = await import('y-jetstream/lmdb')
    return createServer({ port: 0, store: lmdbStore(folder), root: Board, unloadAfter: 200 })
  },

  greeting: () => [frame(HELLO, 1, '', '', 0), frame(...STATE_REQUEST)],
  updateFrame: (update, room, sequence) => frame(EDIT, sequence, update),
  readUpdate(decoder) {
    if (![WELCOME, CHANGES].includes(peekVarUint(decoder))) return readUpdate(decoder)
    if (readVarUint(decoder) === WELCOME) {
      // The access, the proposal limit and the state vector come first.
      for (const skip of [readVarUint, readVarUint, readVarUint8Array]) skip(decoder)
    }
    return readVarUint8Array(decoder)
  },
}
