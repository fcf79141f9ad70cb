import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest'
import { Scope, Session } from 'y-jetstream'
import { createServer } from 'y-jetstream/server'
import { memoryStore } from 'y-jetstream/testing'
import { websocket } from 'y-jetstream/websocket'
import { bundle } from '../../examples/whiteboard/bundle.js'
import { Sample } from '../formats/indexeddb-models.js'
import { launchChromium } from './chromium.js'
import { Doc } from './page/models.js'

let browser
/** The server of the test page. It sells at most three, and refuses a negative price. */
export let server
let http
/** Two profiles that share nothing, each with its idle tabs. */
const users = []
let scopes = 0

export const newName = () => `scope-${++scopes}`

function check({ scope: { root } }) {
  if (!(root instanceof Doc)) return []
  if (root.sold.value > 3) return ['sold out']
  return root.items.some(({ price }) => price < 0) ? ['a price is negative'] : []
}

export function shareBrowser() {
  beforeAll(async () => {
    const launching = launchChromium()
    const files = await bundle(new URL('page/', import.meta.url), 'development')
    http = createHttpServer(({ url }, response) => {
      const type = url === '/' ? 'text/html' : 'text/javascript'
      response.writeHead(200, { 'content-type': type, 'cache-control': 'max-age=600' })
      response.end(files.get(url))
    })
    await once(http.listen(0, '127.0.0.1'), 'listening')
    const root = (name) => (name === 'sample' ? Sample : Doc)
    server = await createServer({ server: http, store: memoryStore(), root, check })
    browser = await launching
    const viewport = { width: 1100, height: 600 }
    while (users.length < 2)
      users.push({ context: await browser.newContext({ viewport }), idle: [] })
  })
  afterAll(async () => {
    await browser?.close()
    await server?.close()
    http?.close()
  })
}

/**
 * Opens an address as the first or the second user, and fails the test if the page throws or logs a
 * warning. A new tab costs seven times a reload, so tests pass theirs on.
 */
export async function openPage(url, user = 0) {
  const { context, idle } = users[user]
  const page = idle.pop() ?? (await context.newPage())
  const complaints = []
  page.on('pageerror', (error) => complaints.push(error.stack))
  page.on('console', (message) => {
    const isNetwork = /net::ERR_|WebSocket connection/.test(message.text())
    if (['error', 'warning'].includes(message.type()) && !isNetwork) complaints.push(message.text())
  })
  onTestFinished(async () => {
    for (const event of ['pageerror', 'console', 'websocket']) await page.removeAllListeners(event)
    if (!page.isClosed()) idle.push(page)
    expect(complaints).toEqual([])
  })
  await page.goto(url)
  return page
}

/** A tab of the test page. Given a name, it has loaded that scope from the local copy. */
export async function openTab(name = undefined, user = 0) {
  const page = await openPage(server.url.replace('ws', 'http'), user)
  if (name) await page.evaluate((name) => load(name), name)
  return page
}

export const poll = (page, read, argument = undefined) =>
  expect.poll(() => page.evaluate(read, argument), { interval: 20, timeout: 20_000 })

/** A client in this process. */
export async function joinFromNode(name) {
  const session = new Session({ transport: websocket(server.url) })
  const scope = new Scope({ name, root: Doc })
  onTestFinished(() => session.close())
  await session.fetch(scope)
  return { session, scope, root: scope.root }
}
