import { createRequire } from 'node:module'
import { expect, onTestFinished, vi } from 'vitest'
import WebSocket from 'ws'

// The client of the npm package `jetstream`, which scripts/install-original-client.js puts in ./original.
const require = createRequire(new URL('./original/', import.meta.url))
const Jetstream = require('jetstream/client')

export const OldPin = Jetstream.model('Pin', function () {
  this.has('label', String)
  this.has('size', Number)
  this.has('tint', Number)
  this.has('due', Date)
  this.has('next', this)
})

const OldWall = Jetstream.model('Wall', function () {
  this.has('title', String)
  this.has('notes', String)
  this.has('visits', Number)
  this.has('price', Number)
  this.has('dates', [Date])
  this.has('pins', [OldPin])
  this.has('archive', [OldPin])
  this.has('focus', OldPin)
})

export function oldPin(values) {
  const pin = new OldPin()
  pin.set(values)
  return pin
}

export async function originalClient(server, query = '') {
  // It was written for browsers.
  vi.stubGlobal('window', {})
  vi.stubGlobal('WebSocket', WebSocket)
  const transport = Jetstream.transport.WebSocket({ url: `${server.url}/-/jetstream${query}` })
  const client = Jetstream({ transport })
  onTestFinished(() => client.disconnect())
  const scope = Jetstream.scope({ name: 'wall' })
  const root = new OldWall()
  root.setScopeAndMakeRootModel(scope)

  const session = await new Promise((resolve) => {
    client.on('session', resolve)
    client.connect()
  })
  const error = await new Promise((resolve) => session.fetch(scope, resolve))
  if (!error) await expect.poll(() => session.serverIndex).toBeGreaterThan(1)
  const outcomes = []
  scope.on('changes', (_, changeSet) => {
    changeSet.on('changeSetComplete', () => outcomes.push('complete'))
    changeSet.on('changeSetError', () => outcomes.push('error'))
  })
  return { root, scope, session, transport, outcomes, error }
}
