import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** A TCP proxy on loopback that can fail. `target` is a port, or picks one for each connection. */
export async function startWire(target) {
  const pairs = new Set()
  let isCut = false
  let receivedBytes = 0
  const server = createServer({ noDelay: true }, (near) => {
    if (isCut) return void near.destroy()
    const port = typeof target === 'function' ? target() : target
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    const pair = { near, far, isFrozen: false }
    pairs.add(pair)
    far.on('data', (chunk) => (receivedBytes += chunk.length))
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('error', () => {}).pipe(to, { end: false })
      from.on('close', () => {
        if (pair.isFrozen) return
        pairs.delete(pair)
        to.destroySoon()
      })
    }
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')

  const drop = () => {
    for (const { near, far } of pairs) [near, far].forEach((socket) => socket.destroy())
    pairs.clear()
  }
  return {
    port: server.address().port,
    /** What the target has sent so far. */
    receivedBytes: () => receivedBytes,
    /** Ends every connection, and refuses new ones until `heal`. */
    cut() {
      isCut = true
      drop()
    },
    heal: () => void (isCut = false),
    /** The open connections carry nothing from now on, and neither end is told. */
    freeze() {
      for (const pair of pairs) {
        pair.isFrozen = true
        for (const socket of [pair.near, pair.far]) socket.unpipe().resume()
      }
    },
    /** On the open connections, requests still arrive and their answers are lost. */
    loseAnswers: () => pairs.forEach(({ far }) => far.unpipe().resume()),
    close() {
      drop()
      return new Promise((resolve) => server.close(resolve))
    },
  }
}
