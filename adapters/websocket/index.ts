import { describeValue, JetstreamError } from '../../src/errors.js'
import type { Transport } from '../../src/sync/transport.js'
import { connectProvider, defaultWebSocket, type ProviderOptions } from './provider.js'

export type WebsocketOptions = Partial<ProviderOptions>

function parseAddress(url: string): URL {
  const address = URL.canParse(url) ? new URL(url) : undefined
  if (address && /^(ws|http)s?:$/.test(address.protocol)) return address
  // An address with an @ may hold a password, and a query a token.
  const shown = describeValue(
    typeof url === 'string' ? url.replace(/^(\w+:\/\/)?.*@.*/s, '$1***').split('?')[0] : url,
  )
  const message = `Expected an address such as ws://127.0.0.1:1234, got ${shown}`
  throw new JetstreamError('invalid-argument', message)
}

/** Reaches a y-jetstream server, or a stock y-websocket one, from a browser or from Node. */
export function websocket(url: string, options: WebsocketOptions = {}): Transport {
  const address = parseAddress(url)
  const params = { ...Object.fromEntries(address.searchParams), ...options.params }
  address.search = address.hash = ''
  const serverUrl = address.href.replace(/^http/, 'ws')
  const settings = { params, WebSocket: options.WebSocket ?? defaultWebSocket() }
  return {
    connect: (scopeName, receiver) =>
      connectProvider(serverUrl, encodeURIComponent(scopeName), settings, receiver),
  }
}
