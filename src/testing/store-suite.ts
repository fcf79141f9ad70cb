import assert from 'node:assert/strict'
import type { Append, LogCursor, LogEntry, Store } from '../server/store.js'
import {
  type AcceptanceCase,
  acceptanceCases,
  AWKWARD_NAMES,
  patternedBytes,
} from './acceptance.js'

/** Empty storage, made anew for each case. */
export interface StoreFixture {
  /** Opens a handle on this storage. It is called several times, and the suite closes each. */
  open(): Store | Promise<Store>
  dispose?(): void | Promise<void>
}

interface Subject {
  readonly store: Store
  readonly open: () => Promise<Store>
  dispose(): Promise<void>
}

const ROOM = 'room'
const bytes = (text: string): Uint8Array => new TextEncoder().encode(text)
const text = (value: Uint8Array): string => new TextDecoder().decode(value)
const count = (length: number): number[] => Array.from({ length }, (_, index) => index)

function merged(...updates: string[]): Append {
  return { epoch: 'e1', entries: updates.map((update) => ({ update: bytes(update) })) }
}

function confirmed(expectedVersion: number, id: string, update = id): Append {
  const entry = { update: bytes(update), proposal: { id, outcome: bytes(`outcome of ${id}`) } }
  return { epoch: 'e1', expectedVersion, entries: [entry] }
}

function snapshot(store: Store, position: number, epoch = 'e1'): Promise<void> {
  return store.saveSnapshot(ROOM, epoch, { position, update: bytes(`up to ${position}`) })
}

function replace(store: Store, expected: LogCursor | null, epoch = 'e2'): Promise<boolean> {
  return store.replace(ROOM, { expected, epoch, retired: bytes('old ids'), update: bytes('new') })
}

/** The snapshot, in brackets, and then the entries. */
async function contents(store: Store, after?: LogCursor, name = ROOM): Promise<string[]> {
  const room = await store.read(name, after)
  assert.ok(room, 'the room exists')
  const entries = room.entries.map((entry) => text(entry.update))
  return room.snapshot ? [`[${text(room.snapshot.update)}]`, ...entries] : entries
}

async function outcomes(store: Store, ids: string[], name = ROOM): Promise<(string | null)[]> {
  return (await store.outcomes(name, ids)).map((outcome) => outcome && text(outcome))
}

const rules: Record<string, (subject: Subject) => Promise<void>> = {
  async 'knows nothing of a room that was never written'({ store }) {
    assert.equal(await store.read(ROOM), null)
    assert.deepEqual(await store.heads([ROOM]), [null])
    assert.deepEqual(await store.heads([]), [])
    assert.deepEqual(await outcomes(store, ['p']), [null])
    await snapshot(store, 1)
    assert.deepEqual(await store.list(), [])
  },

  async 'numbers entries from one, and reads those after a position'({ store }) {
    const head = { epoch: 'e1', position: 3, version: 0 }
    assert.deepEqual(await store.append(ROOM, merged('a', '')), { ...head, position: 2 })
    assert.deepEqual(await store.append(ROOM, merged('c')), head)
    assert.deepEqual(await store.heads(['other', ROOM]), [null, head])
    assert.deepEqual(await contents(store), ['a', '', 'c'])
    assert.deepEqual(await contents(store, { epoch: 'e1', position: 2 }), ['c'])
    assert.deepEqual(await contents(store, head), [])
    assert.deepEqual(await contents(store, { epoch: 'other', position: 2 }), ['a', '', 'c'])
    assert.equal((await store.read(ROOM))?.retired.length, 0)
  },

  async 'keeps bytes exactly, large ones and views of a larger buffer too'({ store }) {
    const updates = [patternedBytes(3_000_000), patternedBytes(1000).subarray(250, 600)]
    await store.append(ROOM, { epoch: 'e1', entries: updates.map((update) => ({ update })) })
    const { entries } = (await store.read(ROOM))!
    await store.saveSnapshot(ROOM, 'e1', { position: 2, update: updates[1] })
    assert.equal(Buffer.compare((await store.read(ROOM))!.snapshot!.update, updates[1]), 0)
    updates.forEach((update, at) => assert.equal(Buffer.compare(entries[at].update, update), 0))
  },

  async 'keeps every name apart, and lists it as it was given'({ store }) {
    await Promise.all(AWKWARD_NAMES.map((name, at) => store.append(name, merged(`${at}`))))
    for (const [at, name] of AWKWARD_NAMES.entries()) {
      assert.deepEqual(await contents(store, undefined, name), [`${at}`])
    }
    assert.deepEqual((await store.list()).sort(), AWKWARD_NAMES.toSorted())
  },

  async 'has everything after a close, which waits for writes'({ store, open }) {
    await store.append(ROOM, confirmed(0, 'p'))
    await snapshot(store, 1)
    await Promise.all([store.append(ROOM, merged('b')), store.close(), store.close()])
    await assert.rejects(store.read(ROOM))
    await assert.rejects(store.append(ROOM, merged('c')))
    const reopened = await open()
    assert.deepEqual(await contents(reopened), ['[up to 1]', 'b'])
    assert.deepEqual(await reopened.heads([ROOM]), [{ epoch: 'e1', position: 2, version: 1 }])
    assert.deepEqual(await outcomes(reopened, ['p']), ['outcome of p'])
  },

  async 'appends against a version that other appends do not move'({ store }) {
    assert.equal(await store.append(ROOM, confirmed(1, 'early')), null)
    assert.equal(await store.read(ROOM), null)
    assert.equal((await store.append(ROOM, confirmed(0, 'p')))?.version, 1)
    assert.equal((await store.append(ROOM, merged('m')))?.version, 1)
    assert.equal(await store.append(ROOM, confirmed(0, 'stale')), null)
    assert.equal((await store.append(ROOM, confirmed(1, 'q')))?.version, 2)
    assert.deepEqual(await contents(store), ['p', 'm', 'q'])
    assert.deepEqual(await outcomes(store, ['stale', 'q', 'early']), [null, 'outcome of q', null])
  },

  async 'gives entries back with their proposals, and keeps a ledger for each room'({ store }) {
    await store.append(ROOM, confirmed(0, 'p', ''))
    await store.append(ROOM, merged('m'))
    const [first, second] = (await store.read(ROOM))!.entries
    assert.deepEqual([first.proposal?.id, text(first.proposal!.outcome)], ['p', 'outcome of p'])
    assert.equal(second.proposal, undefined)
    assert.deepEqual(await outcomes(store, ['p'], 'other'), [null])
  },

  async 'lists the proposals of a room, until it is replaced'({ store }) {
    assert.deepEqual(await store.proposals(ROOM), [])
    await store.append(ROOM, confirmed(0, 'p'))
    await store.append('other', confirmed(0, 'elsewhere'))
    await snapshot(store, 1)
    await store.append(ROOM, { ...confirmed(0, 'q'), expectedVersion: undefined })
    assert.deepEqual((await store.proposals(ROOM)).sort(), ['p', 'q'])
    await replace(store, { epoch: 'e1', position: 2 })
    assert.deepEqual(await store.proposals(ROOM), [])
  },

  async 'writes nothing of an append that fails, and spares those beside it'({ store }) {
    await store.append(ROOM, merged('a'))
    const broken: LogEntry = {
      get update(): Uint8Array {
        throw new Error('This entry cannot be read')
      },
    }
    const append = confirmed(0, 'p')
    const failing = async () =>
      store.append(ROOM, { ...append, entries: [...append.entries, broken] })
    await Promise.all([assert.rejects(failing), store.append('other', merged('b'))])
    assert.deepEqual(await store.heads([ROOM]), [{ epoch: 'e1', position: 1, version: 0 }])
    assert.deepEqual(await contents(store), ['a'])
    assert.deepEqual(await outcomes(store, ['p']), [null])
    assert.deepEqual(await contents(store, undefined, 'other'), ['b'])
  },

  async 'puts a snapshot in the place of the entries that it stands for'({ store }) {
    await store.append(ROOM, merged('a', 'b', 'c'))
    await snapshot(store, 2)
    await Promise.all([snapshot(store, 1), snapshot(store, 4), snapshot(store, 3, 'other')])
    assert.equal((await store.read(ROOM))?.snapshot?.position, 2)
    assert.deepEqual(await contents(store), ['[up to 2]', 'c'])
    assert.deepEqual(await contents(store, { epoch: 'e1', position: 1 }), ['[up to 2]', 'c'])
    assert.deepEqual(await contents(store, { epoch: 'e1', position: 2 }), ['c'])
    await snapshot(store, 3)
    assert.equal((await store.append(ROOM, merged('d')))?.position, 4)
  },

  async 'replaces a room only where it was expected to stand'({ store }) {
    await store.append(ROOM, confirmed(0, 'p'))
    await store.append('other', confirmed(0, 'p'))
    await store.append(ROOM, merged('b'))
    assert.equal(await replace(store, null), false)
    assert.equal(await replace(store, { epoch: 'e1', position: 1 }), false)
    assert.equal(await replace(store, { epoch: 'e0', position: 2 }), false)
    assert.equal(await replace(store, { epoch: 'e1', position: 2 }), true)
    assert.deepEqual(await store.heads([ROOM]), [{ epoch: 'e2', position: 1, version: 0 }])
    assert.equal(await store.append(ROOM, merged('late')), null)
    assert.deepEqual(await contents(store, { epoch: 'e1', position: 2 }), ['[new]'])
    assert.equal(text((await store.read(ROOM))!.retired), 'old ids')
    assert.deepEqual(await outcomes(store, ['p']), [null])
    assert.deepEqual(await outcomes(store, ['p'], 'other'), ['outcome of p'])
    assert.equal((await store.append(ROOM, { ...merged('c'), epoch: 'e2' }))?.position, 2)
  },

  async 'lets one of several racing writers create a room'({ open }) {
    const stores = [await open(), await open(), await open(), await open()]
    assert.equal(await replace(stores[0], { epoch: 'e1', position: 1 }), false)
    const results = await Promise.all(
      stores.map(async (store, at) =>
        at < 2 ? store.append(ROOM, { ...merged('a'), epoch: `e${at}` }) : replace(store, null),
      ),
    )
    assert.equal(results.filter(Boolean).length, 1)
    assert.equal((await contents(stores[0])).length, 1)
  },

  async 'lets one of several racing writers take each version'({ store, open }) {
    const stores = [store, await open()]
    for (const version of count(5)) {
      const heads = await Promise.all(
        count(6).map((at) => stores[at % 2].append(ROOM, confirmed(version, `${version}.${at}`))),
      )
      assert.equal(heads.filter(Boolean).length, 1)
    }
    assert.equal((await contents(store)).length, 5)
  },

  async 'loses nothing when a snapshot and reads race with appends'({ store, open }) {
    const other = await open()
    const written = count(40).map((at) => [`${at}a`, `${at}b`])
    const state = async (): Promise<string[]> => {
      const room = await other.read(ROOM)
      if (!room) return []
      const all = room.snapshot ? text(room.snapshot.update).split(',') : []
      all.push(...room.entries.map((entry) => text(entry.update)))
      assert.equal(all.length, room.position)
      return all
    }
    const positions: number[] = []
    await Promise.all(
      count(4).map(async (writer) => {
        for (let at = writer; at < written.length; at += 4) {
          const head = await [store, other][writer % 2].append(ROOM, merged(...written[at]))
          positions[at] = head!.position
          const all = await state()
          await other.saveSnapshot(ROOM, 'e1', { position: all.length, update: bytes(all.join()) })
        }
      }),
    )
    const all = await state()
    assert.equal(all.length, 80)
    assert.deepEqual(
      positions.map((last) => all.slice(last - 2, last)),
      written,
    )
  },
}

/** The rules of the `Store` interface, as cases for any test runner. */
export function storeSuite(setup: () => StoreFixture | Promise<StoreFixture>): AcceptanceCase[] {
  return acceptanceCases(rules, async () => {
    const fixture = await setup()
    const handles: Store[] = []
    const open = async (): Promise<Store> => {
      const store = await fixture.open()
      handles.push(store)
      return store
    }
    const dispose = async (): Promise<void> => {
      for (const store of handles) await store.close()
      await fixture.dispose?.()
    }
    return { store: await open(), open, dispose }
  })
}
