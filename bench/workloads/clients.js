// Load for the server workloads. Clients send updates that were made beforehand, and only readers
// decode what they receive, so that one process can play them all.
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createDecoder } from 'lib0/decoding'
import { WebSocket } from 'ws'
import * as Y from 'yjs'
import models from '../contenders/y-jetstream.js'
import { Child } from '../harness/child.js'
import { encodeShapes, makeShapes } from './shapes.js'
import { check, times } from './support.js'

const PATIENCE = 20_000

export async function until(what, condition) {
  const end = performance.now() + PATIENCE
  while (!(await condition())) {
    if (performance.now() > end) throw new Error(`Gave up waiting for ${what}`)
    await sleep(5)
  }
}

/** Calls `step` `count` times at a steady rate, and catches up if it falls behind. */
export async function atRate(perSecond, count, step) {
  const start = performance.now()
  for (let index = 0; index < count; index++) {
    while (performance.now() < start + (index * 1000) / perSecond) await sleep(1)
    step(index)
  }
}

class Client {
  #sequence = 0

  constructor(contender, url, room, onUpdate) {
    Object.assign(this, { contender, room, socket: new WebSocket(`${url}/${room}`) })
    let greeted = false
    this.ready = new Promise((resolve, reject) => {
      this.socket.on('error', reject)
      this.socket.on('close', (code, reason) => reject((this.end = new Error(`${code} ${reason}`))))
      this.socket.on('open', () => contender.greeting(room).forEach((f) => this.socket.send(f)))
      this.socket.on('message', (message) => {
        if (greeted && !onUpdate) return
        const update = contender.readUpdate(createDecoder(message))
        if (update === undefined) return
        greeted = true
        if (update.length > 0) onUpdate?.(update)
        resolve(this)
      })
    })
  }

  assertOpen() {
    if (this.end) throw new Error(`The server closed a connection: ${this.end.message}`)
  }

  send(update) {
    this.assertOpen()
    this.socket.send(this.contender.updateFrame(update, this.room, ++this.#sequence))
  }

  async close() {
    this.socket.close()
    if (!this.end) await once(this.socket, 'close')
  }
}

/** Runs `use` against a server in a process of its own, with its store in a temporary folder. */
export async function withServer(contender, use) {
  const folder = mkdtempSync(join(tmpdir(), 'y-jetstream-bench-'))
  const child = new Child(new URL('../harness/server-process.js', import.meta.url))
  try {
    const url = await child.call('listen', { contenderUrl: contender.url, folder })
    const connect = (room, onUpdate) => new Client(contender, url, room, onUpdate).ready
    await use({ connect, call: (method, argument) => child.call(method, argument) })
  } finally {
    await child.stop()
    rmSync(folder, { recursive: true, force: true })
  }
}

/** A board, and `count` edits to it, in which the writers take turns to move a shape each. */
export function makeScript(writers, count, shapeCount = writers) {
  const expected = makeShapes(shapeCount)
  const base = encodeShapes(models, expected)
  let update
  const boards = times(writers, () => models.board({ from: base, onUpdate: (u) => (update = u) }))
  const edits = times(count, (index) => {
    const writer = index % writers
    const { doc, assign } = boards[writer]
    assign(writer, 'x', (expected[writer].x = 5000 + index))
    return { writer, update, client: doc.clientID, clock: Y.getState(doc.store, doc.clientID) }
  })
  return { base, edits, expected, writers }
}

export function checkBoard(what, bytes, expected) {
  check(what, models.board({ from: bytes }).read(), expected)
}

/** A room that holds a script's board, with a reader who notes how long each edit takes to come. */
export class Room {
  delays = []
  writers = []
  #doc = new Y.Doc()
  /** For each writer, the edits that the reader has yet to see. */
  #underWay
  #sent = 0

  constructor(server, name, script) {
    Object.assign(this, { server, name, script })
    this.#underWay = times(script.writers, () => [])
  }

  async open() {
    this.reader = await this.server.connect(this.name, (update) => this.#receive(update))
    const founder = await this.server.connect(this.name)
    founder.send(this.script.base)
    const [client] = Y.parseUpdateMeta(this.script.base).to.keys()
    await until('the board', () => {
      for (const one of [this.reader, founder]) one.assertOpen()
      return Y.getState(this.#doc.store, client) > 0
    })
    await founder.close()
    return this
  }

  async addWriters() {
    const connect = () => this.server.connect(this.name)
    this.writers = await Promise.all(times(this.script.writers, connect))
  }

  #receive(update) {
    const now = performance.now()
    Y.applyUpdate(this.#doc, update)
    for (const queue of this.#underWay) {
      while (queue.length > 0 && Y.getState(this.#doc.store, queue[0].client) >= queue[0].clock) {
        this.delays.push(now - queue.shift().sentAt)
      }
    }
  }

  sendNext() {
    const edit = this.script.edits[this.#sent++]
    this.#underWay[edit.writer].push({ ...edit, sentAt: performance.now() })
    this.writers[edit.writer].send(edit.update)
  }

  /** A server that has fallen behind is waited for as long as it makes progress. */
  async drained() {
    while (this.#underWay.some((queue) => queue.length > 0)) {
      const arrived = this.delays.length
      await until('an edit to arrive', () => this.delays.length > arrived)
    }
  }

  /** Checks the reader's copy, once the whole script has been sent. */
  async close() {
    await this.drained()
    checkBoard("the reader's board", Y.encodeStateAsUpdate(this.#doc), this.script.expected)
    await Promise.all([this.reader, ...this.writers].map((client) => client.close()))
  }
}
