import { onTestFinished } from 'vitest'
import { model, Scope, Session, t } from 'y-jetstream'
import { createNetwork } from 'y-jetstream/testing'
import { websocket } from 'y-jetstream/websocket'
import { recordingLogger } from '../server/fixtures.js'

export class Item extends model('Item', { label: t.string('') }) {}

export class Shop extends model('Shop', {
  name: t.string(''),
  notes: t.text(),
  items: t.list(() => Item),
  qty: t.number(0).guarded(),
  stock: t.counter().guarded(),
}) {
  override validate(next) {
    return next.stock.value < 0 ? ['sold out'] : []
  }
}

export const shopScope = (name = 'shop') => new Scope({ name, root: Shop })
export const labels = ({ root }) => root.items.map((item) => item.label)
export const add = ({ root }, label) => root.items.push(new Item({ label }))

function clientOf(session, scope) {
  const errors = []
  session.onError.listen((error) => errors.push(error.code))
  const fetched = session.fetch(scope)
  return { session, scope, root: scope.root, errors, fetched }
}

/** A client on a real socket. */
export async function connect(server, { scope = shopScope(), ...options } = {}) {
  const session = new Session({ transport: websocket(server.url), ...options })
  onTestFinished(() => session.close())
  const client = clientOf(session, scope)
  await client.fetched
  return client
}

/** A server on the in-memory network. `join` resolves once the server has answered. */
export function simulate(options = {}, network = createNetwork()) {
  const logger = recordingLogger()
  const server = network.startServer({ logger, ...options })
  const join = async ({ scope = shopScope(), to = server, ...sessionOptions } = {}) => {
    const { session, link } = network.connect(to, sessionOptions)
    const client = { ...clientOf(session, scope), link }
    await network.until(client.fetched.catch(() => {}))
    return client
  }
  return { network, server, join, logger }
}
