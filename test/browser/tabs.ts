import { expect, test } from 'vitest'
import { newName, openTab, poll, server } from './harness.js'

const onServer = (name, read) => server.edit(name, ({ root }) => read(root))

async function twoTabs() {
  const name = newName()
  const [a, b] = await Promise.all([openTab(name), openTab(name)])
  return { name, a, b }
}

export function tabTests() {
  test('offline tabs stay in step through a compaction, and the server gets both edits', async () => {
    const { name, a, b } = await twoTabs()
    await Promise.all([a.evaluate(() => add('a')), b.evaluate(() => add('b'))])
    for (const tab of [a, b]) await poll(tab, () => labels()).toEqual(['a', 'b'])
    const records = await a.evaluate(async (name) => {
      root.title = 'x'.repeat(300_000)
      await local.close()
      return (await storedRecords(name)).map(({ isSnapshot }) => isSnapshot)
    }, name)
    expect(records).toEqual([true])
    await a.close()

    const third = await openTab(name)
    expect(await third.evaluate(() => labels())).toEqual(['a', 'b'])
    await b.evaluate(() => goOnline())
    expect(await onServer(name, (root) => root.items.length)).toBe(2)
  })

  test("a paused tab's compaction drops nothing that another tab wrote", async () => {
    const { name, a, b } = await twoTabs()
    await a.evaluate(() => scope.pauseIncomingMessages())
    await b.evaluate(() => add('b') && local.close())
    const seen = await a.evaluate(async (name) => {
      root.title = 'x'.repeat(300_000)
      await local.close()
      const paused = labels()
      await load(name)
      return [paused, labels(), root.title.length]
    }, name)
    expect(seen).toEqual([[], ['b'], 300_000])
  })

  test("a tab shows another's proposals and their answers, and never counts one twice", async () => {
    const { name, a, b } = await twoTabs()
    await b.evaluate(() => {
      window.seen = []
      root.observeChangeImmediately('sold', () => seen.push(root.sold.value))
    })
    await a.evaluate(() => root.sold.increment(2))
    await poll(b, () => root.sold.value).toBe(2)
    await a.evaluate(() => root.sold.increment(5))
    await poll(b, () => root.sold.value).toBe(7)
    await a.evaluate(() => goOnline())
    await poll(b, () => [seen, errors]).toEqual([[2, 7, 2], ['check-failed']])
    await b.evaluate(() => goOnline())
    expect(await onServer(name, (root) => root.sold.value)).toBe(2)
  })

  test.each([
    { fate: 'stays open', price: 5, hits: [1] },
    { fate: 'leaves', price: 5, hits: [1] },
    { fate: 'leaves', price: -5, hits: [] },
  ])(
    'an edit behind a proposal (price $price) shares its end, once, when its tab $fate',
    async ({ fate, price, hits }) => {
      const { name, a, b } = await twoTabs()
      await a.evaluate((price) => {
        root.items.push(new Item({ price }))
        root.items[0].hits.increment(1)
        scope.createAtomicChangeSet(() => root.code.insert(0, 'abc'), { confirm: true })
        root.code.delete(1, 1)
        // So that this tab lands nothing before it leaves.
        scope.pauseIncomingMessages()
      }, price)
      await poll(b, () => root.items.length).toBe(1)
      await b.evaluate(() => goOnline())
      if (fate === 'leaves') await a.reload()
      else await a.evaluate(() => scope.resumeIncomingMessages())

      const read = () => root.items.map(({ hits }) => hits.value)
      await poll(b, read).toEqual(hits)
      await poll(b, () => `${root.code}`).toBe('ac')
      await b.evaluate(async (name) => {
        await Promise.all([session.saved(), local.close()])
        await load(name)
        await goOnline()
      }, name)
      expect(await b.evaluate(read)).toEqual(hits)
      expect(await onServer(name, (root) => root.items.map(({ hits }) => hits.value))).toEqual(hits)
    },
  )

  test('clearing stops every tab, and leaves the other scopes of the database', async () => {
    const { name, a, b } = await twoTabs()
    await a.evaluate(async (name) => {
      const other = new Scope({ name: 'other', root: Doc })
      other.root.title = 'Kept'
      await persist(other, { database: name }).close()
      add('a')
    }, name)
    await poll(b, () => labels()).toEqual(['a'])
    await a.evaluate(() => local.clear())
    await b.evaluate(() => add('late'))
    await poll(b, () => [errors, labels()]).toEqual([['storage-cleared'], ['a', 'late']])
    await poll(a, async (name) => (await storedSize(name)).records, name).toBe(1)
    await a.evaluate((name) => load('other', { database: name }), name)
    expect(await a.evaluate(() => root.title)).toBe('Kept')
  })
}
