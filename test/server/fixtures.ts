import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import * as encoding from 'lib0/encoding'
import { expect, onTestFinished } from 'vitest'
import WebSocket from 'ws'
import { createServer } from 'y-jetstream/server'
import { memoryStore } from 'y-jetstream/testing'
import { WebsocketProvider } from 'y-websocket'
import * as Y from 'yjs'

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'y-jetstream-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Keeps every line as text. */
export function recordingLogger() {
  const lines = []
  const log = (level) => (details, message) =>
    lines.push(`${level} ${message} ${JSON.stringify(details)}`)
  return { lines, info: log('info'), warn: log('warn'), error: log('error') }
}

export async function startServer(options = {}) {
  const server = await createServer({ port: 0, store: memoryStore(), ...options })
  onTestFinished(() => server.close())
  return server
}

/** Passes each call of a store through `around(method, call, args)`. */
export function intercept(store, around) {
  return new Proxy(store, {
    get:
      (target, method) =>
      (...args) =>
        around(method, () => target[method](...args), args),
  })
}

/** A store whose calls of one method wait while `gate.isOpen` is false. */
export function gated(store, gatedMethod) {
  const waiting = []
  const gate = {
    isOpen: true,
    calls: 0,
    waiting,
    letOneThrough: () => waiting.shift()(),
    open() {
      gate.isOpen = true
      while (waiting.length > 0) gate.letOneThrough()
    },
    store: intercept(store, async (method, call) => {
      if (method !== gatedMethod) return call()
      gate.calls++
      if (!gate.isOpen) await new Promise((resolve) => waiting.push(resolve))
      return call()
    }),
  }
  return gate
}

/** A promise that says how it stands. */
export function tracked(promise) {
  const result = { state: 'pending', promise }
  promise.then(
    () => (result.state = 'resolved'),
    () => (result.state = 'rejected'),
  )
  return result
}

export function stockClient(server, name = 'room', { doc = new Y.Doc(), ...options } = {}) {
  const provider = new WebsocketProvider(server.url, encodeURIComponent(name), doc, {
    WebSocketPolyfill: WebSocket,
    disableBc: true,
    ...options,
  })
  onTestFinished(() => {
    provider.destroy()
    provider.awareness.destroy()
  })
  return {
    doc,
    provider,
    synced: new Promise((resolve) => provider.once('sync', resolve)),
    closed: new Promise((resolve) => provider.once('closed', resolve)),
  }
}

export async function syncedClient(server, name = 'room', options = {}) {
  const client = stockClient(server, name, options)
  await client.synced
  return client
}

export async function rawSocket(server, path = '/room', options = {}) {
  const socket = new WebSocket(server.url + path, options)
  onTestFinished(() => socket.terminate())
  const frames = []
  socket.on('message', (frame) => frames.push(frame))
  const closed = once(socket, 'close').then(([code, reason]) => ({ code, reason: `${reason}` }))
  closed.catch(() => {})
  await once(socket, 'open')
  return { socket, frames, closed }
}

export function frame(...fields) {
  return encoding.encode((encoder) => {
    for (const field of fields) {
      if (typeof field === 'number') encoding.writeVarUint(encoder, field)
      else if (typeof field === 'string') encoding.writeVarString(encoder, field)
      else encoding.writeVarUint8Array(encoder, field)
    }
  })
}

export const EMPTY_STEP_1 = frame(0, 0, Uint8Array.of(0))
export const updateFrame = (update) => frame(0, 2, update)

/** The update that a change makes. */
export function updateOf(change, doc = new Y.Doc()) {
  let update
  doc.once('update', (bytes) => (update = bytes))
  doc.transact(() => change(doc))
  return update
}

export const textOf = ({ doc }) => doc.getText('text').toString()
export const type = ({ doc }, text) => doc.getText('text').insert(doc.getText('text').length, text)
export const expectText = (client, text) => expect.poll(() => textOf(client)).toBe(text)
