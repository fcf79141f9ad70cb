import { createElement } from 'react'
import { renderToString } from 'react-dom/server'
import { expect, onTestFinished, test } from 'vitest'
import { Presence, Session } from 'y-jetstream'
import { websocket } from 'y-jetstream/websocket'
import { joinFromNode, newName, openTab, poll, server } from './harness.js'
import { App } from './page/app.js'
import { Item, presenceFields } from './page/models.js'

const textOf = (tab, selector) =>
  poll(tab, (selector) => document.querySelector(selector)?.textContent, selector)

async function mount(name, { strict = true, html = '' } = {}) {
  const tab = await openTab()
  const sockets = []
  tab.on('websocket', (socket) => sockets.push(socket))
  await tab.evaluate(
    ({ html, ...props }) => {
      window.session = newSession()
      window.app = (changes) => window.createElement(window.App, { session, ...props, ...changes })
      const container = document.querySelector('#root')
      container.innerHTML = html
      window.servedTitle = container.querySelector('h1')
      window.mounted = html ? hydrateRoot(container, app()) : createRoot(container)
      if (!html) mounted.render(app())
    },
    { name, strict, html },
  )
  await textOf(tab, 'output').toBe('online')
  return { tab, sockets }
}

/** The components that render because of an edit. */
const rendersOf = (tab, edit) =>
  tab.evaluate(`(async () => {
    probe.renders.length = 0
    ;(${edit})(probe.scope.root)
    await new Promise((resolve) => setTimeout(resolve))
    return probe.renders
  })()`)

export function hookTests() {
  test('StrictMode opens one socket, renders a remote edit, and leaves nothing behind', async () => {
    const name = newName()
    const { tab, sockets } = await mount(name)
    const peer = await joinFromNode(name)
    const presence = new Presence(peer.scope, presenceFields)
    onTestFinished(() => presence.close())
    peer.root.title = 'From afar'
    presence.set({ name: 'Bea' })
    await textOf(tab, 'h1').toBe('From afar')
    await textOf(tab, '#peers').toBe('Bea')
    expect([presence.peers.size, sockets.map((socket) => socket.isClosed())]).toEqual([1, [false]])

    await tab.evaluate(() => mounted.unmount())
    await expect.poll(() => sockets.map((socket) => socket.isClosed())).toEqual([true])
    await expect.poll(() => presence.peers.size).toBe(0)
    const selections = await tab.evaluate(() => {
      const before = probe.selections
      probe.scope.root.code.insert(0, 'unheard')
      return probe.selections - before
    })
    expect(selections).toBe(0)
  })

  test('what a server rendered hydrates with no mismatch', async () => {
    const name = newName()
    await server.edit(name, ({ root }) => void (root.title = 'Stored'))
    const session = new Session({ transport: websocket(server.url) })
    const { tab } = await mount(name, {
      html: renderToString(createElement(App, { session, name })),
    })
    await textOf(tab, 'h1').toBe('Stored')
    expect(await tab.evaluate(() => document.querySelector('h1') === servedTitle)).toBe(true)
  })

  test('a change renders only the components that read it, one of 1,000 rows included', async () => {
    const name = newName()
    const peer = await joinFromNode(name)
    peer.root.items.push(...Array.from({ length: 1000 }, (_, at) => new Item({ label: `${at}` })))
    const presence = new Presence(peer.scope, presenceFields)
    onTestFinished(() => presence.close())
    await peer.session.saved()
    const { tab } = await mount(name, { strict: false })

    expect(await rendersOf(tab, '({ items }) => (items[500].x = 1)')).toEqual(['row 500'])
    expect(await rendersOf(tab, '({ items }) => items.move(0, 1)')).toEqual(['title', 'rows'])
    expect(await rendersOf(tab, '(root) => (root.title = "New")')).toEqual(['title'])
    expect(await rendersOf(tab, '({ code }) => code.set("c")')).toEqual(['title', 'summary'])
    await textOf(tab, '#summary').toBe('0 c')

    await tab.evaluate(() => (probe.renders.length = 0))
    peer.root.items[7].x = 3
    await textOf(tab, 'li:nth-of-type(8)').toBe('3')
    peer.scope.beginGesture().update(() => (peer.root.items[9].x = 4))
    await textOf(tab, 'li:nth-of-type(10)').toBe('4')
    expect(await tab.evaluate(() => probe.renders)).toEqual(['row 7', 'row 9'])
  })

  test('a controlled input keeps its caret, and its edits are saved after an offline unmount', async () => {
    const name = newName()
    const { tab } = await mount(name)
    await tab.evaluate(() => session.disconnect())
    await tab.press('input', 'Home')
    await tab.keyboard.type('Not ')
    await tab.evaluate(() => mounted.unmount())
    await tab.evaluate(() => session.connect())
    await poll(tab, () => session.statusOf(probe.scope)).toBeNull()
    expect(await server.edit(name, ({ root }) => root.title)).toBe('Not Untitled')
  })

  test('another name gives another scope, a bad one a failed status, and no early edit is missed', async () => {
    const [first, second] = [newName(), newName()]
    await server.edit(second, ({ root }) => void (root.title = 'Second'))
    const { tab, sockets } = await mount(first)
    await tab.evaluate((name) => mounted.render(app({ name })), second)
    await textOf(tab, 'h1').toBe('Second')
    await expect.poll(() => sockets.map((socket) => socket.isClosed())).toEqual([true, false])
    await tab.evaluate(() => mounted.render(app({ name: '..' })))
    await textOf(tab, 'output').toBe('invalid-scope-name')

    await tab.evaluate(() => {
      const root = new Doc({ items: [new window.Item()] })
      mounted.render(window.createElement(Overtaken, { root }))
    })
    await textOf(tab, 'h1').toBe('0')
  })
}
