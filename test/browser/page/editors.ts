import { EditorView as CodeView } from '@codemirror/view'
import { schema } from 'prosemirror-schema-basic'
import { EditorState } from 'prosemirror-state'
import { EditorView as ProseView } from 'prosemirror-view'
import { yCollab } from 'y-codemirror.next'
import { yCursorPlugin, ySyncPlugin } from 'y-prosemirror'

export function bindCodeMirror(text, { awareness }) {
  const extensions = [yCollab(text.y, awareness)]
  return new CodeView({ parent: document.body, doc: text.toString(), extensions })
}

export function bindProseMirror(richText, { awareness }) {
  const plugins = [ySyncPlugin(richText.y), yCursorPlugin(awareness)]
  return new ProseView(document.body, { state: EditorState.create({ schema, plugins }) })
}
