import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { joinFromNode, newName, openTab, poll, server } from './harness.js'

const SAMPLE = readFileSync(new URL('../formats/indexeddb-v1.json', import.meta.url), 'utf8')

const onServer = (name, read) => server.edit(name, ({ root }) => read(root))

export function storageTests() {
  test('a tab that closes offline comes back with its edits, and each proposal applies once', async () => {
    const name = newName()
    const first = await openTab(name)
    await first.evaluate(() => {
      root.code.insert(0, 'offline')
      root.sold.increment(2)
      const item = new Item({ label: 'priced', price: 5 })
      root.items.push(item)
      item.hits.increment(1)
    })
    await first.close()
    const peer = await joinFromNode(name)
    peer.root.title = 'Meanwhile'
    await peer.session.saved()

    const tab = await openTab(name)
    const read = () => [root.title, `${root.code}`, root.sold.value, root.items[0]?.hits.value]
    await poll(tab, read).toEqual(['Untitled', 'offline', 2, 1])
    await tab.evaluate(() => goOnline().then(() => local.saved()))
    await tab.reload()
    await tab.evaluate((name) => load(name), name)
    expect(await tab.evaluate(read)).toEqual(['Meanwhile', 'offline', 2, 1])
    await tab.evaluate(() => goOnline())
    expect(await onServer(name, (root) => [root.sold.value, root.items[0].hits.value])).toEqual([
      2, 1,
    ])
  })

  test('a proposal whose answer was never stored is not applied again', async () => {
    const name = newName()
    const tab = await openTab()
    const sold = await tab.evaluate(async (name) => {
      await load(name)
      root.sold.increment(1)
      await local.close()
      await goOnline()
      await load(name)
      await goOnline()
      return root.sold.value
    }, name)
    expect([sold, await onServer(name, (root) => root.sold.value)]).toEqual([1, 1])
  })

  test('closing hands a waiting edit to the next scope, so that only one writes it', async () => {
    const name = newName()
    const tab = await openTab(name)
    const code = await tab.evaluate(async (name) => {
      root.items.push(new Item({ price: 5 }))
      const hit = scope.createAtomicChangeSet(() => root.items[0].hits.increment(1))
      await local.close()
      await goOnline()
      await load(name)
      await goOnline()
      return hit.error.code
    }, name)
    expect(code).toBe('handed-over')
    expect(await onServer(name, (root) => root.items.map(({ hits }) => hits.value))).toEqual([1])
  })

  test('a waiting edit survives an effect that runs twice', async () => {
    const name = newName()
    const tab = await openTab(name)
    await tab.evaluate(async (name) => {
      root.items.push(new Item({ price: 5 }))
      root.items[0].hits.increment(1)
      await local.close()
      void load(name)
      const closed = local.close()
      const again = persist(scope, { database: name })
      await Promise.all([closed, again.saved()])
      await again.close()
      await load(name)
      await goOnline()
    }, name)
    expect(await onServer(name, (root) => root.items.map(({ hits }) => hits.value))).toEqual([1])
  })

  test('edits from before the copy has loaded merge with it, deletions too', async () => {
    const tab = await openTab()
    const labels = await tab.evaluate(async (name) => {
      await load(name)
      add('stored')
      add('removed while closed')
      await local.close()
      root.items.splice(1, 1)
      await persist(scope, { database: name }).close()
      void load(name)
      add('early')
      await local.close()
      await load(name)
      return window.labels()
    }, newName())
    expect(labels).toEqual(['early', 'stored'])
  })

  test('opening writes nothing, and overwrites are compacted by size', async () => {
    const tab = await openTab()
    const { before, after, overwritten, title } = await tab.evaluate(async (name) => {
      await load(name)
      root.title = 'x'.repeat(2 ** 20)
      await goOnline()
      await Promise.all([session.close(), local.close()])
      const before = await storedSize(name)
      for (let time = 0; time < 100; time++) {
        await load(name)
        if (time === 0) await goOnline().then(() => session.close())
        await local.close()
      }
      const after = await storedSize(name)
      await load(name)
      for (const letter of 'abcdefghijklmnopqrst') {
        root.title = letter.repeat(2 ** 20)
        await local.saved()
      }
      const overwritten = await storedSize(name)
      await load(name)
      return { before, after, overwritten, title: root.title.slice(-3) }
    }, newName())
    expect(before.bytes).toBeGreaterThan(2 ** 20)
    expect(after).toEqual(before)
    expect(overwritten.bytes).toBeLessThan(2.1 * 2 ** 20)
    expect(title).toBe('ttt')
  })

  test('a full store is reported, editing goes on, and all is stored once there is room', async () => {
    const name = newName()
    // The second user has stored nothing yet, so the browser has no room on credit.
    const tab = await openTab(undefined, 1)
    const devtools = await tab.context().newCDPSession(tab)
    const { origin } = new URL(tab.url())
    await devtools.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: 100_000 })
    const full = await tab.evaluate(async (name) => {
      await load(name)
      root.title = Array.from({ length: 10_000 }, () => crypto.randomUUID()).join()
      const { code } = await local.saved().catch((error) => error)
      add('after')
      return [code, errors, local.status.unsaved, labels()]
    }, name)
    expect(full).toEqual(['storage-full', ['storage-full'], true, ['after']])

    await devtools.send('Storage.overrideQuotaForOrigin', { origin })
    await poll(tab, () => local.status).toEqual({ unsaved: false, error: null })
    await tab.evaluate((name) => load(name), name)
    expect(await tab.evaluate(() => [root.title.length, labels()])).toEqual([369_999, ['after']])
  })

  test('an unavailable, newer or damaged store is reported and left alone, and sync goes on', async () => {
    const tab = await openTab()
    const results = await tab.evaluate(async (name) => {
      const attempt = async (database) => {
        await load(name, { database })
        add(database)
        await goOnline()
        return [...errors, await local.saved().catch(({ code }) => code)]
      }
      const empty = { isSnapshot: false, epoch: null, unconfirmed: [], ended: [] }
      const records = [{ ...empty, log: 'log', update: { base64: btoa('\x01\x05\x07') } }]
      const stored = { scopes: { [name]: 'log' }, records }
      await createDatabase('newer', JSON.stringify({ version: 2, ...stored }))
      await createDatabase('damaged', JSON.stringify({ version: 1, ...stored }))
      const results = [await attempt('newer'), await attempt('damaged')]
      const sizes = [await storedSize('newer'), await storedSize('damaged')]
      Object.defineProperty(window, 'indexedDB', { value: undefined })
      return [...results, await attempt('missing'), sizes, labels()]
    }, newName())
    expect(results).toEqual([
      ['newer-format', 'newer-format'],
      ['storage-damaged', 'storage-damaged'],
      ['storage-unavailable', 'storage-unavailable'],
      Array(2).fill({ records: 1, bytes: 3 }),
      ['damaged', 'missing', 'newer'],
    ])
  })

  test('a copy of a replaced document never merges with the new one, whichever comes first', async () => {
    const name = newName()
    const tab = await openTab(name)
    await tab.evaluate(async () => {
      add('shared')
      await goOnline()
      await session.close()
      add('unsent')
      await local.close()
    })
    await server.compact(name)
    const results = await tab.evaluate(async (name) => {
      const codeOf = (promise) => promise.catch(({ code }) => code)
      const useNewScope = () => ({ root } = window.scope = new Scope({ name, root: Doc }))
      await load(name)
      const copyFirst = [await codeOf(goOnline()), labels()]
      await local.close()

      useNewScope()
      await goOnline()
      const serverFirst = [await codeOf(persist(scope, { database: name }).saved()), labels()]

      // The copy is taken in after the session's greeting, and before the answer to it.
      useNewScope()
      scope.pauseIncomingMessages()
      window.local = persist(scope, { database: name })
      for (let round = 0; round < 5; round++) await storedSize(name)
      const { send } = WebSocket.prototype
      let frames = 0
      WebSocket.prototype.send = function (frame) {
        send.call(this, frame)
        if (frames++ === 0) queueMicrotask(() => scope.resumeIncomingMessages())
      }
      const between = [await codeOf(goOnline()), labels()]

      await local.clear()
      await load(name)
      await goOnline()
      return { copyFirst, serverFirst, between, afresh: [errors, labels()] }
    }, name)
    expect(results).toEqual({
      copyFirst: ['document-replaced', ['shared', 'unsent']],
      serverFirst: ['document-replaced', ['shared']],
      between: ['document-replaced', ['shared', 'unsent']],
      afresh: [[], ['shared']],
    })
  })

  test('a database of version 1 opens, with its unconfirmed change sets', async () => {
    const tab = await openTab()
    const [loaded, errors] = await tab.evaluate(async (json) => {
      await createDatabase('sample', json)
      await load('sample', { root: sample.Sample })
      const partsOf = () => root.parts.map(({ name, price }) => [name, price])
      const loaded = { ...root.toJSON(), ref: root.ref.name, parts: partsOf() }
      await local.saved()
      return [loaded, window.errors]
    }, SAMPLE)
    expect(errors).toEqual([])
    expect(loaded).toEqual({
      string: 'héllo 🌍',
      number: 1.5,
      boolean: true,
      enum: 'b',
      int: -7,
      uint8: 255,
      date: 1_700_000_000.123,
      color: 0x11223344,
      bytes: 'AAH/',
      json: { deep: [1, null] },
      optional: null,
      ref: 'plain',
      parts: [
        ['plain', 0],
        ['renamed while waiting', 9],
      ],
      list: ['x', 'y'],
      map: { k: 2 },
      text: 'some text',
      richText: [{ type: 'paragraph', children: [{ text: [{ insert: 'rich' }] }] }],
      counter: 3,
      stock: 14,
    })
  })
}
