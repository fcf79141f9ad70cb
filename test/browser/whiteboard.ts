import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { lmdbStore } from 'y-jetstream/lmdb'
import { memoryStore } from 'y-jetstream/testing'
import { bundleWhiteboard } from '../../examples/whiteboard/bundle.js'
import { serve } from '../../examples/whiteboard/server.js'
import { openPage, poll } from './harness.js'

const MARKUP = '<img src=x onerror=alert(1)>'

/** Each item from back to front: its kind and text, and its centre in the window. */
const drawn = () =>
  Array.from(document.querySelectorAll('[data-item]'), (item) => {
    const { x, y, width, height } = item.firstChild.getBoundingClientRect()
    const text = item.querySelector('.label')?.textContent ?? ''
    return [item.classList[0], text, Math.round(x + width / 2), Math.round(y + height / 2)]
  })
const textOf = (page, selector) =>
  poll(page, (selector) => document.querySelector(selector)?.textContent, selector)

async function drag(page, from, to, { release = true } = {}) {
  await page.mouse.move(...from)
  await page.mouse.down()
  await page.mouse.move(...to)
  if (release) await page.mouse.up()
}

async function place(page, toolKey, at, text = '') {
  await page.keyboard.press(toolKey)
  await page.mouse.click(...at)
  if (text) await type(page, text)
}

async function type(page, text) {
  await page.waitForSelector('.cm-focused')
  await page.keyboard.insertText(text)
  await page.keyboard.press('Escape')
}

export function whiteboardTests() {
  let files
  beforeAll(async () => void (files = await bundleWhiteboard()))

  async function start(store = memoryStore(), port = 0) {
    const server = await serve({ files, store, port })
    onTestFinished(() => server.close())
    return server
  }

  async function visit({ url }, user = 0) {
    const page = await openPage(url, user)
    await textOf(page, '.mark').toBe('Saved')
    return page
  }

  test('two users edit offline, one reloads with no server, and both end with every edit', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'whiteboard-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const server = await start(lmdbStore(folder))
    const [a, b] = await Promise.all([visit(server), visit(server, 1)])
    await place(a, 'r', [200, 200])
    await place(a, 'n', [500, 200], 'Plan')
    await poll(b, drawn).toEqual([
      ['rectangle', '', 200, 200],
      ['note', 'Plan', 500, 200],
    ])
    await a.evaluate(() => navigator.serviceWorker.ready)
    await b.check('[role=switch]')
    await server.close()

    await drag(a, [200, 200], [200, 400])
    await a.mouse.dblclick(500, 200)
    await type(a, ' A')
    await a.click('.vote')
    await place(b, 'o', [700, 400])
    await b.mouse.dblclick(500, 200)
    await b.press('.cm-content', 'Home')
    await type(b, `${MARKUP} `)
    await b.fill('[aria-label="Your name"]', MARKUP)
    for (const page of [a, b]) await textOf(page, '.mark').toBe('Offline · kept on this device')

    await a.reload()
    await poll(a, drawn).toEqual([
      ['rectangle', '', 200, 400],
      ['note', 'Plan A', 500, 200],
    ])
    await textOf(a, '.vote').toBe('▲ 1')
    await start(lmdbStore(folder), Number(new URL(server.url).port))
    await textOf(a, '.mark').toBe('Saved')
    expect(await b.textContent('.mark')).toMatch(/^Offline/)
    await b.uncheck('[role=switch]')
    for (const page of [a, b]) {
      await poll(page, drawn).toEqual([
        ['rectangle', '', 200, 400],
        ['note', `${MARKUP} Plan A`, 500, 200],
        ['ellipse', '', 700, 400],
      ])
      await textOf(page, '.vote').toBe('▲ 1')
      await textOf(page, '.mark').toBe('Saved')
    }
    await b.mouse.move(300, 300)
    await textOf(a, '.cursor').toBe(MARKUP)
    expect([await a.locator('img').count(), await b.locator('img').count()]).toEqual([0, 0])
  })

  test('a peer sees a drag with its arrow, the order, a deletion, and their undoing', async () => {
    const server = await start()
    const [a, b] = await Promise.all([visit(server), visit(server, 1)])
    await place(a, 'r', [200, 200])
    await place(a, 'r', [600, 200])
    await a.keyboard.press('a')
    await drag(a, [200, 200], [600, 200])
    const [left, right] = [200, 600].map((x) => ['rectangle', '', x, 200])
    await poll(b, drawn).toEqual([left, right, ['line', '', 400, 200]])

    await drag(a, [600, 200], [600, 400], { release: false })
    const [moved, arrow] = [
      ['rectangle', '', 600, 400],
      ['line', '', 400, 300],
    ]
    await poll(b, drawn).toEqual([left, moved, arrow])
    await b.waitForSelector('.selection rect')
    expect(await server.sync.edit('main', ({ root }) => root.items[1].y)).toBe(152)
    await a.mouse.up()
    await textOf(b, '.fragments li code').toBe('{"y":352}')

    await a.keyboard.press('[')
    await poll(b, drawn).toEqual([moved, left, arrow])
    await a.keyboard.press('Delete')
    await poll(b, drawn).toEqual([left])
    for (let step = 0; step < 3; step++) await a.keyboard.press('Control+z')
    await poll(b, drawn).toEqual([left, right, ['line', '', 400, 200]])
    await a.keyboard.press('Control+Shift+z')
    await poll(b, drawn).toEqual([left, moved, arrow])

    await drag(b, [100, 450], [150, 460])
    await b.click('[title="Zoom in"]')
    await poll(b, drawn).toContainEqual(['rectangle', '', 175, 188])

    await textOf(a, '.mark').toBe('Saved')
    await server.sync.compact('main')
    await b.click('text=Discard the copy on this device')
    await b.waitForSelector('.mark.saved')
    await poll(b, drawn).toEqual([left, moved, arrow])
  })

  test('the mark waits for the store, typing undoes, a sixth vote is refused, and files open or are named as bad', async () => {
    const store = memoryStore()
    let stall = Promise.resolve()
    const append = store.append.bind(store)
    store.append = async (...args) => (await stall, append(...args))
    const server = await start(store)
    const page = await visit(server)
    let resume
    stall = new Promise((resolve) => (resume = resolve))
    await place(page, 'n', [300, 200], 'Idea')
    expect(await page.textContent('.mark')).toBe('Saving')
    resume()
    await textOf(page, '.mark').toBe('Saved')

    await page.mouse.dblclick(300, 200)
    await page.waitForSelector('.cm-focused')
    const storedText = () => server.sync.edit('main', ({ root }) => `${root.items[0].text}`)
    for (const key of ['Enter', 'r', 'x', 'Backspace']) await page.keyboard.press(key)
    await expect.poll(storedText).toBe('Idea\nr')
    await page.keyboard.press('Control+z')
    await expect.poll(storedText).not.toBe('Idea\nr')
    await page.keyboard.press('Control+y')
    await expect.poll(storedText).toBe('Idea\nr')
    await page.keyboard.press('Escape')

    await page.click('.vote', { clickCount: 6 })
    await textOf(page, '[role=alert]').toBe('The server refused the change: all 5 votes are spent')
    await textOf(page, '.vote').toBe('▲ 5')

    const open = (name, content) =>
      page.setInputFiles('[type=file]', { name, mimeType: '', buffer: Buffer.from(content) })
    await open('photo.png', '\x89PNG')
    await textOf(page, '[role=alert]').toBe('photo.png is not an Excalidraw file: it is not JSON.')
    const box = { x: 0, y: 0, width: 90, height: 20 }
    const elements = [
      { ...box, type: 'text', text: MARKUP },
      { ...box, type: 'image' },
    ]
    await open('a.excalidraw', JSON.stringify({ type: 'excalidraw', elements }))
    await textOf(page, '[role=alert]').toMatch(/Added 1 element from a.excalidraw. Left out 1 /)
    expect((await page.evaluate(drawn)).map(([, text]) => text)).toEqual(['Idea\nr', MARKUP])
  })
}
