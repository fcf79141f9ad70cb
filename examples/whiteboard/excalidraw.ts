import { boundsOf } from './geometry.js'
import { INK, Line, NO_FILL, Shape, type Item, type Point } from './models.js'

interface Element {
  id: string
  type: string
  x: number
  y: number
  width: number
  height: number
  angle?: number
  isDeleted?: boolean
  strokeColor?: string
  strokeWidth?: number
  backgroundColor?: string
  fillStyle?: string
  opacity?: number
  groupIds?: string[]
  containerId?: string | null
  text?: string
  fontSize?: number
  points?: Point[]
  endArrowhead?: string | null
  startBinding?: { elementId: string } | null
  endBinding?: { elementId: string } | null
}

interface ExcalidrawFile {
  type?: string
  elements?: Element[]
  library?: Element[][]
  libraryItems?: { elements: Element[] }[]
}

const SHAPE_KINDS = ['rectangle', 'ellipse', 'diamond', 'text'] as const
const LINE_TYPES = ['line', 'arrow', 'freedraw', 'draw']
const NAMED_COLORS = new Map([
  ['black', '#000'],
  ['white', '#fff'],
  ['transparent', NO_FILL],
])
const FIGURE_GAP = 48

function colorOf(css: string | undefined, fallback: string, opacity: number): string {
  const given = NAMED_COLORS.get(css ?? '') ?? css ?? ''
  const digits = (/^#([\da-f]{3,4}|[\da-f]{6}|[\da-f]{8})$/i.test(given) ? given : fallback).slice(
    1,
  )
  const long = (digits.length <= 4 ? digits.replace(/./g, '$&$&') : digits).padEnd(8, 'f')
  const alpha = Math.round(parseInt(long.slice(6), 16) * opacity)
  return `#${long.slice(0, 6)}${alpha.toString(16).padStart(2, '0')}`
}

/** Ids are unique only within one figure of a library, so each is converted by itself. */
function convertFigure(elements: readonly Element[]): Item[] {
  const figure = Math.random().toString(36).slice(2)
  const containers = new Set(elements.map(({ containerId }) => containerId))
  const common = (element: Element) => {
    const { id, x, y, width, height, angle, strokeWidth, groupIds, containerId } = element
    if (![x, y, width, height].every(Number.isFinite)) throw new Error('an element has no place')
    const group = groupIds?.at(-1) ?? containerId ?? (containers.has(id) ? id : null)
    const opacity = (element.opacity ?? 100) / 100
    // Hatching is drawn as a tint.
    const density = element.fillStyle === 'solid' ? 1 : 0.4
    const stroke = colorOf(element.strokeColor, INK, opacity)
    const fill = colorOf(element.backgroundColor, NO_FILL, opacity * density)
    return { x, y, width, height, angle, strokeWidth, stroke, fill, group: group && figure + group }
  }

  const shapes = new Map<Element, Shape>()
  for (const element of elements) {
    const kind = SHAPE_KINDS.find((known) => known === element.type)
    const { text, fontSize } = element
    if (kind) shapes.set(element, new Shape({ ...common(element), kind, text, fontSize }))
  }
  const byId = new Map(Array.from(shapes, ([{ id }, shape]) => [id, shape]))

  return elements.flatMap((element): Item | Item[] => {
    if (!LINE_TYPES.includes(element.type)) return shapes.get(element) ?? []
    const points = (element.points ?? []).map(([x, y]): Point => [Number(x), Number(y)])
    const [from, to] = [element.startBinding, element.endBinding].map((binding) =>
      binding ? byId.get(binding.elementId) : undefined,
    )
    const pin = (shape?: Shape, point?: Point): Point | undefined =>
      shape && point && [element.x + point[0] - shape.x, element.y + point[1] - shape.y]
    const [fromPin, toPin] = [pin(from, points[0]), pin(to, points.at(-1))]
    const hasHead = element.type === 'arrow' && element.endArrowhead !== null
    return new Line({ ...common(element), points, hasHead, from, to, fromPin, toPin })
  })
}

/** A library's figures were drawn apart and may overlap, so they are set in rows. */
function arrange(figures: readonly Item[][], [left, top]: Point): void {
  const boxes = figures.map(boundsOf)
  const area = boxes.reduce((sum, b) => sum + (b.width + FIGURE_GAP) * (b.height + FIGURE_GAP), 0)
  let [x, y, rowHeight] = [0, 0, 0]
  for (const [index, box] of boxes.entries()) {
    if (x > 0 && x + box.width > Math.sqrt(area * 2)) [x, y, rowHeight] = [0, y + rowHeight, 0]
    for (const item of figures[index]) {
      item.x += left + x - box.x
      item.y += top + y - box.y
    }
    x += box.width + FIGURE_GAP
    rowHeight = Math.max(rowHeight, box.height + FIGURE_GAP)
  }
}

function figuresOf(json: string): Element[][] {
  let file: ExcalidrawFile | null
  try {
    file = JSON.parse(json) as ExcalidrawFile | null
  } catch {
    throw new Error('is not an Excalidraw file: it is not JSON')
  }
  if (file?.type !== 'excalidraw' && file?.type !== 'excalidrawlib') {
    throw new Error('is not an Excalidraw file: its type is not "excalidraw" or "excalidrawlib"')
  }
  const listed = Array.isArray(file.libraryItems) && file.libraryItems.map((item) => item?.elements)
  const figures = file.type === 'excalidraw' ? [file.elements] : listed || file.library
  if (Array.isArray(figures) && figures.every(Array.isArray)) return figures as Element[][]
  throw new Error('is a damaged Excalidraw file: it has no list of elements')
}

/**
 * The items of a drawing or a library, placed from `corner`, and how many elements have no item.
 * An error's message completes a sentence that begins with the file's name.
 */
export function readExcalidraw(json: string, corner: Point): { items: Item[]; skipped: number } {
  const stored = figuresOf(json)
  try {
    const live = stored.map((elements) => elements.filter(({ isDeleted }) => !isDeleted))
    const figures = live.map(convertFigure).filter(({ length }) => length > 0)
    arrange(figures, corner)
    const items = figures.flat()
    return { items, skipped: live.flat().length - items.length }
  } catch (cause) {
    throw new Error(`is a damaged Excalidraw file: ${(cause as Error).message}`, { cause })
  }
}
