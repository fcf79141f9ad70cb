import { EditorView } from '@codemirror/view'
import { memo, useEffect, useRef } from 'react'
import { yCollab } from 'y-codemirror.next'
import { useModel, useMotion } from 'y-jetstream/react'
import type { Editor } from './editor.js'
import { type Box, boxAround, boxOf, centreOf, headOf, route } from './geometry.js'
import { INK, type Item, Line, NO_FILL, type Point, Shape } from './models.js'

interface Props<T> {
  editor: Editor
  item: T
}

/** Renders again when the item changes, and while a peer drags it. */
export function useBox<T extends Item | null>({ presence }: Editor, item: T) {
  const motion = useMotion(presence, useModel<Item | null>(item))
  return (item && boxOf(item, motion)) as T extends Item ? Box : null
}

/** A line also follows the shapes at its ends. */
export function useRoute(editor: Editor, line: Line): Point[] {
  const [own, from, to] = [useBox(editor, line), useBox(editor, line.from), useBox(editor, line.to)]
  return route(line, (item) => (item === line ? own : item === line.from ? from! : to!))
}

const turned = ({ angle }: Item, [x, y]: Point) =>
  angle ? `rotate(${(angle * 180) / Math.PI} ${x} ${y})` : undefined

/** CodeMirror edits the note's own Yjs text, and shows the carets of peers. */
function TextEditor({ editor, item }: Props<Shape>) {
  const parent = useRef<HTMLDivElement>(null)
  useEffect(() => {
    const binding = yCollab(item.text.y, editor.presence.awareness, { undoManager: false })
    const view = new EditorView({
      parent: parent.current!,
      doc: item.text.toString(),
      selection: { anchor: item.text.length },
      extensions: [EditorView.lineWrapping, binding],
    })
    view.focus()
    return () => view.destroy()
  }, [editor, item])
  return <div ref={parent} />
}

function Votes({ editor: { board }, item }: Props<Shape>) {
  const count = useModel(board, ({ votes }) => votes.filter((uuid) => uuid === item.uuid).length)
  const vote = () => board.votes.push(item.uuid)
  return (
    <button className="vote" aria-label="Vote" data-count={count} onClick={vote}>
      ▲ {count}
    </button>
  )
}

function Outline({ kind, width, height }: Pick<Shape, 'kind' | 'width' | 'height'>) {
  const [x, y] = [width / 2, height / 2]
  if (kind === 'ellipse') return <ellipse cx={x} cy={y} rx={x} ry={y} />
  if (kind === 'diamond') return <polygon points={[x, 0, width, y, x, height, 0, y].join()} />
  const radius = kind === 'note' ? 4 : Math.min(10, x / 4, y / 4)
  return <rect width={width} height={height} rx={radius} />
}

function ShapeView({ editor, item }: Props<Shape>) {
  const { x, y, width, height } = useBox(editor, item)
  const isEditing = useModel(editor.view, ({ editing }) => editing === item)
  const { kind, fill, stroke, strokeWidth, fontSize } = item
  const text = item.text.toString()
  return (
    <g
      data-item={item.uuid}
      className={fill === NO_FILL && !text ? `${kind} hollow` : kind}
      transform={`translate(${x} ${y}) ${turned(item, [width / 2, height / 2]) ?? ''}`}
      {...{ fill, stroke, strokeWidth }}
    >
      <Outline {...{ kind, width, height }} />
      {(text || isEditing || kind === 'note') && (
        <foreignObject width={width} height={height}>
          <div className="label" style={{ fontSize, color: kind === 'text' ? stroke : INK }}>
            {isEditing ? <TextEditor editor={editor} item={item} /> : text}
          </div>
          {kind === 'note' && <Votes editor={editor} item={item} />}
        </foreignObject>
      )}
    </g>
  )
}

function LineView({ editor, item }: Props<Line>) {
  const points = useRoute(editor, item)
  const { stroke, strokeWidth, hasHead } = item
  const [first, last] = [points[0], points[points.length - 1]]
  const isClosed = points.length > 2 && Math.hypot(first[0] - last[0], first[1] - last[1]) < 8
  const transform = item.angle ? turned(item, centreOf(boxAround(points))) : undefined
  return (
    <g data-item={item.uuid} className="line" fill="none" {...{ stroke, strokeWidth, transform }}>
      {hasHead && <polyline className="reach" points={points.join()} />}
      <polyline points={points.join()} fill={isClosed ? item.fill : undefined} />
      {hasHead && <polyline points={headOf(points, 6 + strokeWidth * 2.5).join()} />}
    </g>
  )
}

export const ItemView = memo(function ItemView({ editor, item }: Props<Item>) {
  if (item instanceof Shape) return <ShapeView editor={editor} item={item} />
  return item instanceof Line ? <LineView editor={editor} item={item} /> : null
})
