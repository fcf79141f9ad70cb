import type { Editor } from './editor.js'
import { boxAround } from './geometry.js'
import { type Item, Line, NO_FILL, type Point, Shape, type View } from './models.js'

/** What a press of the pointer has begun. */
interface Drag {
  move(event: PointerEvent): void
  end?(event: PointerEvent): void
  cancel?(): void
}

const NOTE = { kind: 'note', width: 176, height: 132, fill: '#fff3bf', stroke: NO_FILL } as const
const LEAST_SIZE = 16
const TOOL_KEYS = new Map<string, View['tool']>([
  ['v', 'select'],
  ['r', 'rectangle'],
  ['o', 'ellipse'],
  ['d', 'diamond'],
  ['a', 'arrow'],
  ['n', 'note'],
])
const NUDGES = new Map<string, Point>([
  ['arrowleft', [-10, 0]],
  ['arrowright', [10, 0]],
  ['arrowup', [0, -10]],
  ['arrowdown', [0, 10]],
])

/** The items under the pointer, topmost first. */
function itemsAt({ scope }: Editor, { clientX, clientY }: MouseEvent): Item[] {
  return document.elementsFromPoint(clientX, clientY).flatMap((element) => {
    const uuid = element.closest<SVGElement>('[data-item]')?.dataset.item
    return (uuid && (scope.getObjectById(uuid) as Item | null)) || []
  })
}

const shapeAt = (editor: Editor, event: MouseEvent): Shape | null =>
  itemsAt(editor, event).find((item) => item instanceof Shape) ?? null

/** Each frame shows at once, here and through presence. Only the last is written. */
function gesture(editor: Editor, frame: (point: Point, event: PointerEvent) => void) {
  const edits = editor.scope.beginGesture()
  return {
    move: (event: PointerEvent) => edits.update(() => frame(editor.toBoard(event), event)),
    end: () => void edits.commit(),
    cancel: () => edits.cancel(),
  }
}

function pan({ camera }: Editor, start: PointerEvent): Drag {
  const [x, y] = [camera.x - start.clientX, camera.y - start.clientY]
  return { move: ({ clientX, clientY }) => camera.set({ x: x + clientX, y: y + clientY }) }
}

function moveSelection(editor: Editor, [startX, startY]: Point): Drag {
  const origins = editor.view.selection.map((item) => ({ item, x: item.x, y: item.y }))
  return gesture(editor, ([toX, toY]) => {
    const [dx, dy] = [Math.round(toX - startX), Math.round(toY - startY)]
    for (const { item, x, y } of origins) item.set({ x: x + dx, y: y + dy })
  })
}

function resize(editor: Editor, item: Item): Drag {
  return gesture(editor, ([x, y]) => {
    item.width = Math.max(Math.round(x - item.x), LEAST_SIZE)
    item.height = Math.max(Math.round(y - item.y), LEAST_SIZE)
  })
}

function drawShape(editor: Editor, kind: Shape['kind'], start: Point): Drag {
  const shape = new Shape(kind === 'note' ? NOTE : { kind, fill: editor.view.fill })
  const drag = gesture(editor, (point) => {
    const box = boxAround([start, point])
    const { width, height } = kind === 'note' ? NOTE : { width: 160, height: 96 }
    const isClick = Math.max(box.width, box.height) < LEAST_SIZE
    shape.set(isClick ? { x: start[0] - width / 2, y: start[1] - height / 2, width, height } : box)
    editor.board.items.push(shape)
  })
  const end = (event: PointerEvent): void => {
    drag.move(event)
    drag.end()
    editor.view.set({ tool: 'select', selection: [shape], editing: kind === 'note' ? shape : null })
  }
  return { ...drag, end }
}

function drawArrow(editor: Editor, press: PointerEvent): Drag {
  const [x, y] = editor.toBoard(press)
  const arrow = new Line({ x, y, from: shapeAt(editor, press) })
  const drag = gesture(editor, ([toX, toY], event) => {
    const target = shapeAt(editor, event)
    const tip: Point = [toX - x, toY - y]
    arrow.set({ points: [[0, 0], tip], to: target === arrow.from ? null : target })
    editor.board.items.push(arrow)
  })
  const end = (): void => {
    if (Math.hypot(...(arrow.points.at(-1) ?? [0])) < LEAST_SIZE) return drag.cancel()
    drag.end()
    editor.view.set({ tool: 'select', selection: [arrow] })
  }
  return { ...drag, end }
}

function beginDrag(editor: Editor, event: PointerEvent): Drag {
  const { view, board } = editor
  const point = editor.toBoard(event)
  if (event.button === 1) return pan(editor, event)
  view.editing = null
  if (view.tool === 'arrow') return drawArrow(editor, event)
  if (view.tool !== 'select') return drawShape(editor, view.tool, point)
  if ((event.target as Element).matches('.handle')) return resize(editor, view.selection[0])

  const item = itemsAt(editor, event).at(0)
  if (!item) {
    editor.select([])
    return pan(editor, event)
  }
  const group = item.group ? board.items.filter(({ group }) => group === item.group) : [item]
  if (event.shiftKey) editor.select([...view.selection, ...group])
  else if (!view.selection.includes(item)) editor.select(group)
  return moveSelection(editor, point)
}

function onWheel(editor: Editor, event: WheelEvent): void {
  event.preventDefault()
  const { camera } = editor
  if (event.ctrlKey || event.metaKey) editor.zoomBy(2 ** (-event.deltaY / 300), event)
  else camera.set({ x: camera.x - event.deltaX, y: camera.y - event.deltaY })
}

function commandOf(editor: Editor, event: KeyboardEvent): (() => unknown) | undefined {
  const { view, history } = editor
  const key = event.key.toLowerCase()
  const isChord = event.ctrlKey || event.metaKey
  if (event.target instanceof HTMLInputElement && event.target.type === 'text') return
  if (isChord && (key === 'y' || (key === 'z' && event.shiftKey))) return () => history.redo()
  if (isChord && key === 'z') return () => history.undo()
  if (key === 'escape') return () => view.set({ tool: 'select', selection: [], editing: null })
  if (view.editing || event.altKey) return
  if (isChord) return key === 'a' ? () => editor.select(editor.board.items) : undefined
  if (key === 'delete' || key === 'backspace') return () => editor.removeSelection()
  if (key === ']' || key === '[') return () => editor.restack(key === ']' ? 'front' : 'back')
  if (NUDGES.has(key)) return () => editor.nudge(...NUDGES.get(key)!)
  if (TOOL_KEYS.has(key)) return () => (view.tool = TOOL_KEYS.get(key)!)
}

/** Turns the pointer, the wheel and the keys into commands, until `signal` aborts. */
export function listenForInput(editor: Editor, canvas: SVGSVGElement, signal: AbortSignal): void {
  const { view, presence } = editor
  let drag: Drag | undefined
  const stopDrag = (end?: PointerEvent): void => {
    if (end) drag?.end?.(end)
    else drag?.cancel?.()
    drag = undefined
  }
  const isOnCanvas = ({ target }: Event) => !(target as Element).closest('.cm-editor, button')
  const onPress = (event: PointerEvent): void => {
    if (!drag && event.button <= 1 && isOnCanvas(event)) drag = beginDrag(editor, event)
  }
  const onMove = (event: PointerEvent): void => {
    const [cursorX, cursorY] = editor.toBoard(event).map(Math.round)
    presence.set({ cursorX, cursorY })
    drag?.move(event)
  }
  const onDoubleClick = (event: MouseEvent): void => {
    if (isOnCanvas(event)) view.editing = shapeAt(editor, event)
  }
  const onKey = (event: KeyboardEvent): void => {
    const command = commandOf(editor, event)
    if (!command) return
    event.preventDefault()
    stopDrag()
    command()
  }
  const hideCursor = () => presence.set({ cursorX: null, cursorY: null })

  const options = { signal, passive: false }
  canvas.addEventListener('pointerdown', onPress, options)
  canvas.addEventListener('dblclick', onDoubleClick, options)
  canvas.addEventListener('wheel', (event) => onWheel(editor, event), options)
  document.documentElement.addEventListener('pointerleave', hideCursor, options)
  addEventListener('pointermove', onMove, options)
  addEventListener('pointerup', stopDrag, options)
  addEventListener('pointercancel', () => stopDrag(), options)
  addEventListener('keydown', onKey, options)
}
