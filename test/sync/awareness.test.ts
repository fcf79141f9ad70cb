import { expect, onTestFinished, test, vi } from 'vitest'
import { holdAwareness } from '../../src/sync/awareness.js'
import { shopScope, simulate } from './fixtures.js'

function present({ doc }, name) {
  const { awareness, release } = holdAwareness(doc)
  onTestFinished(release)
  awareness.setLocalState({ name })
  const names = () => [...awareness.getStates().values()].map((state) => state.name).sort()
  return { names, release }
}

test('presence is carried whether it was made before the fetch or after', async () => {
  const { network, join } = simulate()
  const scope = shopScope()
  const early = present(scope, 'early')
  await join({ scope })
  const late = present((await join()).scope, 'late')
  await network.flush()
  for (const peer of [early, late]) expect(peer.names()).toEqual(['early', 'late'])
})

test('a peer that drops is gone at once, and is back once when it returns', async () => {
  const { network, join } = simulate()
  const [a, b] = [await join(), await join()]
  const peers = [present(a.scope, 'a'), present(b.scope, 'b')]
  await network.flush()
  a.link.drop()
  await network.flush()
  expect(peers.map((peer) => peer.names())).toEqual([['a'], ['b']])
  await network.advance(100)
  for (const peer of peers) expect(peer.names()).toEqual(['a', 'b'])
})

test('presence that is released and made again is seen again', async () => {
  const { network, join } = simulate()
  const [a, b] = [await join(), await join()]
  const watcher = present(b.scope, 'b')
  present(a.scope, 'first').release()
  await network.flush()
  expect(watcher.names()).toEqual(['b'])
  present(a.scope, 'second')
  await network.flush()
  expect(watcher.names()).toEqual(['b', 'second'])
})

test('its timer stops with the last holder', () => {
  vi.useFakeTimers()
  onTestFinished(() => vi.useRealTimers())
  const { doc } = shopScope()
  const [first, second] = [holdAwareness(doc), holdAwareness(doc)]
  expect(first.awareness).toBe(second.awareness)
  first.release()
  first.release()
  expect(vi.getTimerCount()).toBe(1)
  second.release()
  expect(vi.getTimerCount()).toBe(0)
})

test('presence alone keeps no process alive', () => {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length
  const before = timers()
  present(shopScope(), 'a')
  expect(timers()).toBe(before)
})
