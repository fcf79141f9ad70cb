import { randomUUID } from 'node:crypto'
import { expect } from 'vitest'
import { model, Scope, t } from 'y-jetstream'
import { jetstreamProtocol } from 'y-jetstream/jetstream'
import { rawSocket, recordingLogger, startServer } from '../server/fixtures.js'
import { connect } from '../sync/fixtures.js'

export class Pin extends model('Pin', {
  label: t.string('pin').optional(),
  size: t.number(10),
  tint: t.color('#102030'),
  due: t.date().optional(),
  next: t.ref(() => Pin),
  meta: t.json({ origin: 'new' }),
}) {
  override validate(next: Pin) {
    return next.size < 0 ? ['size is negative'] : []
  }
}

export class Flag extends Pin.extend('Flag', { waving: t.boolean(true) }) {}

export class Wall extends model('Wall', {
  title: t.string(''),
  notes: t.text(),
  visits: t.counter(),
  price: t.number(0).guarded(),
  dates: t.list(t.date()),
  pins: t.list(() => Pin),
  archive: t.list(() => Pin),
  focus: t.ref(() => Pin),
  scores: t.map(t.number()),
  body: t.richText(),
}) {}

export const ROOT = new Scope({ name: 'wall', root: Wall }).root.uuid
export const JS = '0.1.0'
export const SWIFT = '0.2.0'

export async function startWall({ protocol = {}, ...options } = {}) {
  const logger = recordingLogger()
  const jetstream = jetstreamProtocol(protocol)
  const server = await startServer({ root: Wall, models: [Flag], jetstream, logger, ...options })
  return Object.assign(server, { log: logger.lines })
}

export const modernClient = (server) =>
  connect(server, { scope: new Scope({ name: 'wall', root: Wall, models: [Flag] }) })

export const stored = (server, read) => server.edit('wall', ({ root }) => read(root))

export const change = (uuid, properties, clsName = uuid === ROOT ? 'Wall' : 'Pin') => ({
  type: 'change',
  uuid,
  clsName,
  properties,
})
export const add = (properties, clsName = 'Pin', uuid = randomUUID()) => ({
  type: 'add',
  uuid,
  clsName,
  properties,
})

/** A socket that sends frames as written. With `isDeaf` it never shows that it has read anything. */
export async function frameClient(server, { query = '', headers = {}, isDeaf = false } = {}) {
  const options = { headers, autoPong: !isDeaf }
  const { socket, frames, closed } = await rawSocket(server, `/-/jetstream${query}`, options)
  const taken = new Set()
  const client = {
    socket,
    frames,
    closed,
    index: 0,
    messages: () => frames.flatMap((frame) => JSON.parse(frame)),
    send: (frame) => socket.send(JSON.stringify(frame)),
    /** The first message of this type that has not been returned before. */
    async next(type) {
      const find = () =>
        client.messages().findIndex((message, at) => message.type === type && !taken.has(at))
      await expect.poll(find, { message: `a ${type}` }).not.toBe(-1)
      const position = find()
      taken.add(position)
      return client.messages()[position]
    },
    async create(version = SWIFT, params = {}) {
      client.send({ type: 'SessionCreate', index: 0, version, params })
      return (await client.next('SessionCreateReply')).sessionToken
    },
    fetch(name = 'wall', params = {}) {
      client.send({ type: 'ScopeFetch', index: ++client.index, name, params })
      return client.next('ScopeFetchReply')
    },
    post: (fragments, rest = {}) =>
      client.send({ type: 'ScopeSync', index: ++client.index, scopeIndex: 0, fragments, ...rest }),
    async sync(fragments, rest) {
      client.post(fragments, rest)
      return (await client.next('ScopeSyncReply')).fragmentReplies
    },
    news: async () => (await client.next('ScopeSync')).fragments,
  }
  return client
}

/** A frame client that has fetched the wall. */
export async function joined(server, version = SWIFT, options = {}) {
  const client = await frameClient(server, options)
  const token = await client.create(version)
  await client.fetch()
  return Object.assign(client, { token, state: (await client.next('ScopeState')).fragments })
}

/** Real time, except that `skip` jumps ahead and fires the timers that are then due. */
export function skippingClock() {
  const timers = new Set()
  let offset = 0
  const clock = {
    now: () => Date.now() + offset,
    random: Math.random,
    after(delay, task) {
      const fire = () => (cancel(), task())
      const timer = { due: clock.now() + delay, fire, handle: setTimeout(fire, delay) }
      const cancel = () => (clearTimeout(timer.handle), timers.delete(timer))
      timers.add(timer)
      return cancel
    },
    skip(milliseconds) {
      offset += milliseconds
      for (const timer of [...timers])
        if (timers.has(timer) && timer.due <= clock.now()) timer.fire()
    },
  }
  return clock
}
