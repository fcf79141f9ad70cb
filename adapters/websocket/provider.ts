import NodeWebSocket from 'ws'
import { Awareness } from 'y-protocols/awareness'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'
import { CONNECTION_LOST } from '../../src/sync/close-codes.js'
import type { Connection, Transport } from '../../src/sync/transport.js'

export interface ProviderOptions {
  /** Added to the query of every connection's URL. */
  readonly params: Readonly<Record<string, string>>
  /** The default is the global `WebSocket`, or that of `ws` where there is none. */
  readonly WebSocket: new (url: string, protocols?: string[]) => object
}

const MESSAGE_TYPES = 128
const CLOSE_TIMEOUT = 2000

/** In a browser's bundle, `ws` is an empty stand-in. */
export function defaultWebSocket(): ProviderOptions['WebSocket'] {
  if (typeof WebSocket !== 'undefined') return WebSocket
  return class extends NodeWebSocket {
    constructor(url: string, protocols?: string[]) {
      // The server limits a document's size, which may be above the 100 MiB that `ws` allows.
      super(url, protocols, { maxPayload: 0 })
    }
  }
}

function createProvider(serverUrl: string, room: string, options: ProviderOptions) {
  // The session syncs the real document and awareness, so the provider is given idle ones.
  const doc = new Y.Doc()
  const awareness = new Awareness(doc)
  awareness.destroy()
  const provider = new WebsocketProvider(serverUrl, room, doc, {
    awareness,
    params: options.params,
    WebSocketPolyfill: options.WebSocket as typeof WebSocket,
    connect: false,
    // Tabs with different rights must not share state.
    disableBc: true,
    maxBackoffTime: 0,
  })
  // Its exit listener has nothing to clean up, and Node warns at the eleventh. No option omits it.
  globalThis.process?.off?.('exit', provider._exitHandler)
  return provider
}

/**
 * One connection, through a y-websocket provider that opens the socket, watches it for silence and
 * dispatches its messages. Reconnecting is left to the session, which adds jitter and a new token.
 */
export function connectProvider(
  serverUrl: string,
  room: string,
  options: ProviderOptions,
  receiver: Parameters<Transport['connect']>[1],
): Connection {
  const provider = createProvider(serverUrl, room, options)
  provider.messageHandlers = new Array<(typeof provider.messageHandlers)[number]>(
    MESSAGE_TYPES,
  ).fill((_reply, decoder) => receiver.onFrame(decoder.arr))
  try {
    provider.connect()
  } catch (error) {
    provider.destroy()
    throw error
  }

  const socket = provider.ws!
  const send = socket.send.bind(socket)
  // The provider would otherwise open with a handshake for its idle document.
  socket.send = () => {}
  const dispatch = socket.onmessage!
  socket.onmessage = (event) => {
    try {
      dispatch.call(socket, event)
    } catch {
      // The provider throws on a frame with no type, such as text.
      receiver.onFrame(new Uint8Array(event.data instanceof ArrayBuffer ? event.data : []))
    }
  }

  let hasEnded = false
  let closeTimer: ReturnType<typeof setTimeout> | undefined
  const end = (code: number, reason: string): void => {
    if (hasEnded) return
    hasEnded = true
    clearTimeout(closeTimer)
    provider.destroy()
    receiver.onClose(code, reason)
  }
  socket.addEventListener('close', (event) => end(event.code, event.reason))
  provider.on('status', ({ status }) => {
    if (status === 'connected') receiver.onOpen()
  })
  provider.on('connection-close', (event) => {
    provider.shouldConnect = false
    // With no event, this side is closing, and the other may never answer.
    if (!event) closeTimer = setTimeout(() => end(CONNECTION_LOST, ''), CLOSE_TIMEOUT)
  })

  return {
    send(frame) {
      if (socket.readyState === socket.OPEN) send(frame as Uint8Array<ArrayBuffer>)
    },
    close(code, reason) {
      if (provider.ws !== socket) return
      if (socket.readyState === socket.OPEN) socket.close(code, reason)
      provider.disconnect()
    },
    get bufferedBytes() {
      return socket.bufferedAmount
    },
  }
}
