import { Fragment, memo, type ReactNode, useEffect, useRef } from 'react'
import { useModel, usePresence } from 'y-jetstream/react'
import type { Editor } from './editor.js'
import { listenForInput } from './input.js'
import { ItemView, useBox, useRoute } from './items.js'
import { type Item, Line, Shape } from './models.js'

interface Props {
  editor: Editor
}

/**
 * React visits every sibling of a component that renders, so the items are nested in runs of about
 * 32. An item's uuid decides whether it begins a run, so that most edits move no other item.
 */
function runsOf(items: readonly Item[]): Item[][] {
  const runs: Item[][] = [[]]
  for (const item of items) {
    if (item.uuid < '08') runs.push([])
    runs[runs.length - 1].push(item)
  }
  return runs
}

/** Renders when items come, go or change order. Each item follows its own fields. */
function Items({ editor }: Props) {
  const items = useModel(editor.board, (board) => board.items)
  return runsOf(items).map((run, index) => (
    <Fragment key={index > 0 ? run[0].uuid : ''}>
      {run.map((item) => (
        <ItemView key={item.uuid} editor={editor} item={item} />
      ))}
    </Fragment>
  ))
}

function LineHighlight({ editor, line }: Props & { line: Line }) {
  return <polyline points={useRoute(editor, line).join()} />
}

function BoxHighlight({ editor, item }: Props & { item: Item }) {
  const { x, y, width, height } = useBox(editor, item)
  return <rect x={x - 5} y={y - 5} width={width + 10} height={height + 10} rx={8} />
}

const Selection = memo(function Selection(
  props: Props & { items: readonly Item[]; color: string },
) {
  const { editor, items, color } = props
  return (
    <g className="selection" stroke={color}>
      {items.map((item) =>
        item instanceof Line ? (
          <LineHighlight key={item.uuid} editor={editor} line={item} />
        ) : (
          <BoxHighlight key={item.uuid} editor={editor} item={item} />
        ),
      )}
    </g>
  )
})

function Handle({ editor, shape }: Props & { shape: Shape }) {
  const { x, y, width, height } = useBox(editor, shape)
  return <circle className="handle" cx={x + width + 4} cy={y + height + 4} r={5.5} />
}

function OwnSelection({ editor }: Props) {
  const items = useModel(editor.view, ({ selection }) => [...selection])
  const [first] = items
  return (
    <>
      <Selection editor={editor} items={items} color="var(--accent)" />
      {items.length === 1 && first instanceof Shape && <Handle editor={editor} shape={first} />}
    </>
  )
}

function PeerSelections({ editor }: Props) {
  const peers = usePresence(editor.presence, ({ peers }) => peers)
  return Array.from(peers, ([client, { selection, color }]) => (
    <Selection key={client} editor={editor} items={selection} color={color} />
  ))
}

function Cursors({ editor }: Props) {
  const peers = usePresence(editor.presence, ({ peers }) => peers)
  const { x, y, zoom } = useModel(editor.camera)
  return Array.from(peers, ([client, { name, color, cursorX, cursorY }]) => {
    if (cursorX === null || cursorY === null) return null
    const translate = `${x + cursorX * zoom}px ${y + cursorY * zoom}px`
    return (
      <div key={client} className="cursor" style={{ translate, color }}>
        <svg width="18" height="20">
          <path d="M1 1v16l4.6-4.4h7z" />
        </svg>
        <span style={{ background: color }}>{name}</span>
      </div>
    )
  })
}

/** Its children are made by its parent, so panning renders none of them. */
function Viewport({ editor, children }: Props & { children: ReactNode }) {
  const { x, y, zoom } = useModel(editor.camera)
  const tool = useModel(editor.view, (view) => view.tool)
  const canvas = useRef<SVGSVGElement>(null)
  useEffect(() => {
    const listening = new AbortController()
    listenForInput(editor, canvas.current!, listening.signal)
    return () => listening.abort()
  }, [editor])
  const grid = 24 * zoom * 2 ** Math.max(Math.ceil(-Math.log2(zoom) - 0.5), 0)
  const style = { backgroundPosition: `${x}px ${y}px`, backgroundSize: `${grid}px ${grid}px` }
  return (
    <svg ref={canvas} className="canvas" data-tool={tool} style={style}>
      <g transform={`translate(${x} ${y}) scale(${zoom})`}>{children}</g>
    </svg>
  )
}

export const Canvas = memo(function Canvas({ editor }: Props) {
  return (
    <>
      <Viewport editor={editor}>
        <Items editor={editor} />
        <PeerSelections editor={editor} />
        <OwnSelection editor={editor} />
      </Viewport>
      <Cursors editor={editor} />
    </>
  )
})
