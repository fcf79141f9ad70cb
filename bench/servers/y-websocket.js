import {
  frame,
  listenOnLoopback,
  readUpdate,
  STATE_REQUEST,
  updateFields,
} from '../harness/wire.js'

export default {
  title: '@y/websocket-server',
  packageName: '@y/websocket-server',

  async listen() {
    const { setupWSConnection } = await import('@y/websocket-server/utils')
    return listenOnLoopback(setupWSConnection)
  },

  greeting: () => [frame(...STATE_REQUEST)],
  updateFrame: (update) => frame(...updateFields(update)),
  readUpdate,
}
