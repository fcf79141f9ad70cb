import { type ComponentProps, useCallback, useSyncExternalStore } from 'react'
import type { Signal } from 'y-jetstream'
import { useModel } from 'y-jetstream/react'
import type { Editor } from './editor.js'

const TOOLS = [
  ['select', 'Select (V)', 'M6 4v15l4.3-4.1H17z'],
  ['rectangle', 'Rectangle (R)', 'M4 6h16v12H4z'],
  ['ellipse', 'Ellipse (O)', 'M4 12a8 7 0 1 0 16 0 8 7 0 1 0-16 0'],
  ['diamond', 'Diamond (D)', 'M12 3.5l8.5 8.5-8.5 8.5L3.5 12z'],
  ['arrow', 'Arrow (A)', 'M5 19L19 5M11 5h8v8'],
  ['note', 'Note (N)', 'M5 5h14v9l-5 5H5zM14 19v-5h5'],
] as const

const FILLS = {
  White: '#ffffff',
  Blue: '#dbe4ff',
  Green: '#d3f9d8',
  Yellow: '#fff3bf',
  Pink: '#ffdeeb',
}

/** Any signal can drive a component. */
export function useSignal<T>(signal: Signal<[]>, read: () => T): T {
  const subscribe = useCallback((notify: () => void) => signal.listen(notify), [signal])
  return useSyncExternalStore(subscribe, read)
}

function IconButton({ icon, ...rest }: { icon: string } & ComponentProps<'button'>) {
  return (
    <button className="icon" aria-label={rest.title} {...rest}>
      <svg viewBox="0 0 24 24">
        <path d={icon} />
      </svg>
    </button>
  )
}

export function Toolbar({ editor }: { editor: Editor }) {
  const { history } = editor
  const view = useModel(editor.view)
  const canUndo = useSignal(history.onChange, () => history.canUndo())
  const canRedo = useSignal(history.onChange, () => history.canRedo())
  const hasSelection = view.selection.length > 0
  const commands = [
    [
      'Bring to front (])',
      'M5 4h14M12 20V9M7.5 13L12 8.5l4.5 4.5',
      hasSelection,
      () => editor.restack('front'),
    ],
    [
      'Send to back ([)',
      'M5 20h14M12 4v11M7.5 11l4.5 4.5 4.5-4.5',
      hasSelection,
      () => editor.restack('back'),
    ],
    ['Delete', 'M5 7h14M10 4h4M7 7l1 13h8l1-13', hasSelection, () => editor.removeSelection()],
    ['Undo (Ctrl+Z)', 'M9 5L5 9l4 4M5 9h9a5 5 0 0 1 0 10h-3', canUndo, () => history.undo()],
    [
      'Redo (Ctrl+Shift+Z)',
      'M15 5l4 4-4 4M19 9h-9a5 5 0 0 0 0 10h3',
      canRedo,
      () => history.redo(),
    ],
  ] as const
  return (
    <nav className="card toolbar">
      {TOOLS.map(([tool, title, icon]) => (
        <IconButton
          key={tool}
          {...{ title, icon }}
          aria-pressed={view.tool === tool}
          onClick={() => (view.tool = tool)}
        />
      ))}
      <hr />
      {Object.entries(FILLS).map(([name, fill]) => (
        <button
          key={name}
          className="swatch"
          style={{ background: fill }}
          aria-label={name}
          aria-pressed={view.fill === fill}
          onClick={() => editor.paint(fill)}
        />
      ))}
      <hr />
      {commands.map(([title, icon, isEnabled, run]) => (
        <IconButton key={title} {...{ title, icon }} disabled={!isEnabled} onClick={run} />
      ))}
    </nav>
  )
}

export function Zoom({ editor }: { editor: Editor }) {
  const percent = useModel(editor.camera, ({ zoom }) => Math.round(zoom * 100))
  return (
    <nav className="card zoom">
      <IconButton title="Zoom out" icon="M7 12h10" onClick={() => editor.zoomBy(0.8)} />
      <button title="Fit the board" onClick={() => editor.fit()}>
        {percent}%
      </button>
      <IconButton title="Zoom in" icon="M7 12h10M12 7v10" onClick={() => editor.zoomBy(1.25)} />
    </nav>
  )
}
