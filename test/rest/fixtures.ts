import { once } from 'node:events'
import { createServer } from 'node:http'
import jsonServer from 'json-server'
import { expect, onTestFinished } from 'vitest'
import { model, Scope, t } from 'y-jetstream'
import { Collection, withRest } from 'y-jetstream/rest'

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1')
  // A long merge blocks this server too, whose idle timer would then cut the next request.
  server.keepAliveTimeout = 0
  await once(server, 'listening')
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections())
  onTestFinished(async () => void (await close()))
  return { url: `http://127.0.0.1:${server.address().port}`, close }
}

/** A real json-server. `delays` holds back the requests of a method, in milliseconds. */
export async function startJsonServer(data = { notes: [] }, { delays = {}, id = 'id' } = {}) {
  const requests = []
  const router = jsonServer.router(structuredClone(data))
  router.db._.id = id
  const app = jsonServer
    .create()
    .use(jsonServer.bodyParser)
    .use((request, _response, next) => {
      requests.push({ line: `${request.method} ${request.url}`, body: { ...request.body } })
      setTimeout(next, delays[request.method] ?? 0)
    })
    .use(router)
  const lines = () => requests.map(({ line }) => line)
  return { ...(await listen(app)), requests, lines, data: () => router.db.getState() }
}

/** A server whose requests wait until the test answers them. */
export async function startScriptedServer() {
  const requests = []
  let taken = 0
  const server = await listen(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString()
    const raw = (body, status = 200, headers = {}) => response.writeHead(status, headers).end(body)
    requests.push({
      line: `${request.method} ${request.url}`,
      headers: request.headers,
      body: text === '' ? undefined : JSON.parse(text),
      response,
      raw,
      json: (value, status = 200, headers = {}) =>
        raw(JSON.stringify(value), status, { 'content-type': 'application/json', ...headers }),
    })
  })
  const next = async () => {
    const index = taken++
    await expect.poll(() => requests.length, { interval: 1 }).toBeGreaterThan(index)
    return requests[index]
  }
  /** Answers the next request with JSON, or by a function, and gives what `call` then gives. */
  const answer = async (call, reply) => {
    call.catch(() => {})
    const request = await next()
    if (typeof reply === 'function') reply(request)
    else request.json(reply)
    return call
  }
  return { ...server, requests, next, answer, lines: () => requests.map(({ line }) => line) }
}

export function defineModels(baseUrl = '', options = {}) {
  class Author extends withRest(model('Author', { name: t.string('') }), { baseUrl }) {}
  class Step extends model('Step', { label: t.string(''), done: t.boolean(false) }) {}
  const fields = {
    title: t.string('Untitled'),
    body: t.text(),
    stars: t.int(0),
    due: t.date().optional(),
    tags: t.list(t.string()),
    author: t.ref(() => Author),
    steps: t.list(() => Step),
    selected: t.boolean(false).local(),
  }
  class Note extends withRest(model('Note', fields), { baseUrl, urlRoot: '/notes', ...options }) {
    static dependencies = { heading: ['title', 'stars'] }
    get heading() {
      return `${this.title} (${this.stars})`
    }
    override validate(next) {
      return next.stars > 5 ? ['too many stars'] : []
    }
  }
  class Desk extends model('Desk', { notes: t.list(() => Note), pinned: t.list(() => Note) }) {}

  /** A scope, with a collection over one of its lists. */
  const openDesk = () => {
    const scope = new Scope({ name: 'desk', root: Desk })
    return { scope, notes: new Collection(Note, { list: scope.root.notes }) }
  }
  return { Author, Step, Note, Desk, openDesk }
}

export async function withJsonServer(notes = [], options = undefined) {
  const server = await startJsonServer({ notes }, options)
  return { server, ...defineModels(server.url) }
}

export async function withScriptedServer(options = undefined) {
  const server = await startScriptedServer()
  return { server, ...defineModels(server.url, options) }
}

/** Logs the events of a model or a collection, each with the id or messages that came with it. */
export function eventsOf(source, ...names) {
  const events = []
  for (const name of names) {
    source.on(name, (subject, detail) => {
      const about = detail ?? (subject === source ? undefined : subject.id)
      events.push(about === undefined ? name : `${name} ${about}`)
    })
  }
  return events
}

export const ids = (models) => [...models].map((member) => member.id)
export const titles = (models) => [...models].map((member) => member.title)
export const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable('Expected a rejection'),
    (error) => error,
  )
