import { readVarString } from 'lib0/decoding'
import {
  frame,
  listenOnLoopback,
  readUpdate,
  STATE_REQUEST,
  updateFields,
} from '../harness/wire.js'

const EMPTY_TOKEN = [2, 0, '']

export default {
  title: 'Hocuspocus',
  packageName: '@hocuspocus/server',

  // Its own `listen` binds every interface.
  async listen() {
    const { Hocuspocus } = await import('@hocuspocus/server')
    const hocuspocus = new Hocuspocus({ quiet: true })
    return listenOnLoopback((socket, request) => hocuspocus.handleConnection(socket, request))
  },

  // Its messages are y-websocket's, each after the name of its room.
  greeting: (room) => [frame(room, ...EMPTY_TOKEN), frame(room, ...STATE_REQUEST)],
  updateFrame: (update, room) => frame(room, ...updateFields(update)),
  readUpdate(decoder) {
    readVarString(decoder)
    return readUpdate(decoder)
  },
}
