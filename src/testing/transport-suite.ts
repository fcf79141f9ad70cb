import assert from 'node:assert/strict'
import { CLOSE_CODES, isFinalClose, NORMAL_CLOSE } from '../sync/close-codes.js'
import type { Connection, Receiver, Transport } from '../sync/transport.js'
import {
  type AcceptanceCase,
  acceptanceCases,
  AWKWARD_NAMES,
  patternedBytes,
} from './acceptance.js'

/** Takes the far end of a connection, as `server.accept` does. */
export type Accept = (request: { scopeName: string }, connection: Connection) => Receiver

/** A transport, and a far end that passes each of its connections to `accept`. */
export interface TransportFixture {
  readonly transport: Transport
  /** Cuts every connection with no goodbye, and lets no new one through. */
  sever(): void | Promise<void>
  dispose?(): void | Promise<void>
}

const PATIENCE = 10_000

/** Records what one end is told. */
class End implements Receiver {
  connection!: Connection
  scopeName = ''
  isOpen = false
  readonly frames: Uint8Array[] = []
  readonly closes: { code: number; reason: string }[] = []
  framesAfterClose = 0

  onOpen(): void {
    this.isOpen = true
  }

  onFrame(frame: Uint8Array): void {
    if (this.closes.length > 0) this.framesAfterClose++
    this.frames.push(frame)
  }

  onClose(code: number, reason: string): void {
    this.closes.push({ code, reason })
  }
}

interface Subject {
  readonly fixture: TransportFixture
  readonly dial: (scopeName?: string) => End
  readonly open: (scopeName?: string) => Promise<{ client: End; server: End }>
  dispose(): Promise<void>
}

async function eventually(what: string, condition: () => unknown): Promise<void> {
  const deadline = Date.now() + PATIENCE
  while (!condition()) {
    assert.ok(Date.now() < deadline, `Timed out waiting until ${what}`)
    await new Promise((resolve) => setTimeout(resolve, 1))
  }
}

// The first byte is a message's type, as in every frame of the protocol.
function frameOf(type: number, length: number): Uint8Array {
  const frame = patternedBytes(length + 7).subarray(7)
  frame[0] = type
  return frame
}

function assertFrames(end: End, expected: Uint8Array[]): void {
  assert.equal(end.frames.length, expected.length)
  expected.forEach((frame, at) => assert.equal(Buffer.compare(end.frames[at], frame), 0))
}

const rules: Record<string, (subject: Subject) => Promise<void>> = {
  async 'tells nothing before connect has returned'({ dial }) {
    const client = dial()
    assert.deepEqual([client.isOpen, client.frames, client.closes], [false, [], []])
    await eventually('it opens', () => client.isOpen)
  },

  async 'carries frames both ways, whole and in order, and adds none'({ open }) {
    const { client, server } = await open()
    const frames = Array.from({ length: 128 }, (_, type) => frameOf(type, 1 + type * 3))
    frames.splice(50, 0, frameOf(0, 3_000_000))
    for (const frame of frames) for (const end of [client, server]) end.connection.send(frame)
    const arrived = (): boolean =>
      [client, server].every((end) => end.frames.length >= frames.length)
    await eventually('all frames arrive', arrived)
    assertFrames(server, frames)
    assertFrames(client, frames)
  },

  async 'gives each scope a connection of its own, under its exact name'({ open }) {
    for (const [at, name] of AWKWARD_NAMES.entries()) {
      const { client, server } = await open(name)
      assert.equal(server.scopeName, name)
      server.connection.send(frameOf(at, 4))
      await eventually('the frame arrives', () => client.frames.length)
      assertFrames(client, [frameOf(at, 4)])
    }
  },

  async 'delivers what the client sent before it closed'({ open }) {
    const { client, server } = await open()
    client.connection.send(frameOf(1, 500_000))
    client.connection.close(NORMAL_CLOSE, '')
    client.connection.send(frameOf(2, 4))
    client.connection.close(NORMAL_CLOSE, '')
    await eventually('both ends close', () => client.closes.length && server.closes.length)
    assertFrames(server, [frameOf(1, 500_000)])
  },

  async 'delivers what the server sent before it closed, then its code and reason'({ open }) {
    const { client, server } = await open()
    const close = { code: CLOSE_CODES['access-denied'], reason: 'Zugriff verweigert: “nein”' }
    server.connection.send(frameOf(1, 500_000))
    server.connection.close(close.code, close.reason)
    await eventually('the client closes', () => client.closes.length)
    assertFrames(client, [frameOf(1, 500_000)])
    assert.deepEqual(client.closes, [close])
  },

  async 'can be closed before it has opened'({ dial }) {
    const client = dial()
    client.connection.close(NORMAL_CLOSE, '')
    await eventually('it closes', () => client.closes.length)
    assert.equal(client.isOpen, false)
  },

  async 'reports a lost connection, and one that cannot open, as worth retrying'(subject) {
    const { client } = await subject.open()
    await subject.fixture.sever()
    const late = subject.dial()
    await eventually('both close', () => client.closes.length && late.closes.length)
    assert.equal(late.isOpen, false)
    for (const end of [client, late]) assert.equal(isFinalClose(end.closes[0].code), false)
  },
}

/** The rules of the `Transport` interface, as cases for any test runner. */
export function transportSuite(
  setup: (accept: Accept) => TransportFixture | Promise<TransportFixture>,
): AcceptanceCase[] {
  return acceptanceCases(rules, async () => {
    const clients: End[] = []
    const servers: End[] = []
    const fixture = await setup(({ scopeName }, connection) => {
      servers.push(Object.assign(new End(), { scopeName, connection }))
      return servers.at(-1)!
    })

    const dial = (scopeName = 'room'): End => {
      const client = new End()
      clients.push(client)
      client.connection = fixture.transport.connect(scopeName, client)
      return client
    }
    const open: Subject['open'] = async (scopeName) => {
      const index = servers.length
      const client = dial(scopeName)
      await eventually('it opens', () => client.isOpen && servers[index])
      return { client, server: servers[index] }
    }
    const dispose = async (): Promise<void> => {
      try {
        for (const client of clients) client.connection.close(NORMAL_CLOSE, '')
        await eventually('every client closes', () => clients.every((end) => end.closes.length))
      } finally {
        await fixture.dispose?.()
      }
      assert.ok(servers.length <= clients.length, 'The transport reconnected by itself')
      for (const client of clients) {
        assert.equal(client.closes.length, 1, 'onClose is called once')
        assert.equal(client.framesAfterClose, 0, 'onClose is called last')
      }
    }
    return { fixture, dial, open, dispose }
  })
}
