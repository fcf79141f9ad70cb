import { expect, test } from 'vitest'
import { newName, openTab, poll, server } from './harness.js'

export function editorTests() {
  test('two browsers type into CodeMirror and ProseMirror, together and apart', async () => {
    const name = newName()
    const tabs = await Promise.all([openTab(name), openTab(name, 1)])
    const [a, b] = tabs
    for (const tab of tabs) {
      await tab.evaluate(async () => {
        await goOnline()
        const presence = new Presence(scope, {})
        presence.awareness.setLocalStateField('user', { name: 'Peer', color: '#ff0000' })
        window.views = [bindCodeMirror(root.code, presence), bindProseMirror(root.prose, presence)]
        root.observeChange('prose', () => (window.observed = root.prose.toJSON()))
      })
    }
    const editors = [
      { input: '.cm-content', caret: '.cm-ySelectionCaret', read: () => `${views[0].state.doc}` },
      {
        input: '.ProseMirror',
        caret: '.ProseMirror-yjs-cursor',
        read: () => views[1].state.doc.textContent,
      },
    ]
    for (const { input, caret, read } of editors) {
      await a.locator(input).pressSequentially('middle')
      await poll(b, read).toBe('middle')
      await b.waitForSelector(caret, { state: 'attached' })

      await b.evaluate(() => session.disconnect())
      await a.keyboard.type(' end')
      await b.press(input, 'Control+Home')
      await b.keyboard.type('<i> ')
      await b.evaluate(() => session.connect())
      for (const tab of tabs) await poll(tab, read).toBe('<i> middle end')
    }

    const prose = [{ type: 'paragraph', children: [{ text: [{ insert: '<i> middle end' }] }] }]
    await poll(a, () => observed).toEqual(prose)
    const stored = await server.edit(name, ({ root }) => root.toJSON())
    expect(stored).toMatchObject({ code: '<i> middle end', prose })
  })
}
