import { createElement } from 'react'
import { renderToString } from 'react-dom/server'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Presence, Session } from 'y-jetstream'
import { useModel, usePresence, useScope } from 'y-jetstream/react'
import { App } from '../browser/page/app.js'
import { Canvas, newCanvas, Shape } from '../support/models.js'
import { thrownBy, turn } from '../support/peers.js'

/** What a hook returns in a render on the server. */
function rendered(useValue) {
  let value
  renderToString(createElement(() => void (value = useValue())))
  return value
}

function unusedSession() {
  const connect = vi.fn()
  return { connect, session: new Session({ transport: { connect } }) }
}

test('a render with no browser opens no connection and sets no timer', async () => {
  const { session, connect } = unusedSession()
  vi.useFakeTimers({ toFake: ['setTimeout', 'setInterval'] })
  onTestFinished(() => vi.useRealTimers())
  const html = renderToString(createElement(App, { session, name: 'board' }))
  await turn()
  expect(html).toContain('<h1>Untitled</h1>')
  expect(html).toContain('<output>connecting</output>')
  expect([typeof document, connect.mock.calls.length, vi.getTimerCount()]).toEqual([
    'undefined',
    0,
    0,
  ])
})

test('a scope that was only rendered is not kept by its session', async () => {
  const { session } = unusedSession()
  const scope = new WeakRef(rendered(() => useScope(session, { name: 'a', root: Canvas })).scope)
  rendered(() => useScope(session, { name: 'b', root: Canvas }))
  await expect.poll(() => (gc(), scope.deref() === undefined)).toBe(true)
})

test('a model renders with its values, and presence with nobody', () => {
  const shape = new Shape({ width: 2, height: 3 })
  const presence = new Presence(newCanvas(), {})
  onTestFinished(() => presence.close())
  expect(rendered(() => useModel(shape))).toBe(shape)
  expect(rendered(() => useModel(shape, ({ area }) => area))).toBe(6)
  expect(rendered(() => useModel(null))).toBeNull()
  expect(rendered(() => usePresence(presence))).toEqual({ local: null, peers: new Map() })
})

test('something that is not a model is named', () => {
  const error = thrownBy(() => rendered(() => useModel(newCanvas().root.shapes)))
  expect(error.message).toBe('useModel: expected a model, got an array')
})
