import { Line, type Item, type Point, type Shape } from './models.js'

export interface Box {
  readonly x: number
  readonly y: number
  readonly width: number
  readonly height: number
}

/** Where an item is drawn: at its own place, unless a peer is dragging it. */
export function boxOf({ x, y, width, height }: Box, motion?: Partial<Box> | null): Box {
  return { x, y, width, height, ...motion }
}

export function boxAround(points: readonly Point[]): Box {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity]
  for (const [x, y] of points) {
    ;[left, right] = [Math.min(left, x), Math.max(right, x)]
    ;[top, bottom] = [Math.min(top, y), Math.max(bottom, y)]
  }
  return { x: left, y: top, width: right - left, height: bottom - top }
}

export const centreOf = ({ x, y, width, height }: Box): Point => [x + width / 2, y + height / 2]

export function boundsOf(items: readonly Item[]): Box {
  const cornersOf = ({ x, y, width, height }: Box): Point[] => [
    [x, y],
    [x + width, y + height],
  ]
  return boxAround(items.flatMap((item) => (item instanceof Line ? route(item) : cornersOf(item))))
}

const ARROW_GAP = 7

/** The point just outside a shape, on the way from its centre to `target`. */
function edgeOf({ kind }: Shape, box: Box, target: Point): Point {
  const [x, y] = centreOf(box)
  const [dx, dy] = [target[0] - x, target[1] - y]
  const u = Math.abs(dx) / (box.width / 2 + ARROW_GAP)
  const v = Math.abs(dy) / (box.height / 2 + ARROW_GAP)
  const reach = kind === 'ellipse' ? Math.hypot(u, v) : kind === 'diamond' ? u + v : Math.max(u, v)
  return reach > 1 ? [x + dx / reach, y + dy / reach] : target
}

/** A line's points on the board, with each bound end on its shape. */
export function route(line: Line, place: (item: Item) => Box = boxOf): Point[] {
  const { x, y } = place(line)
  const points = line.points.map(([dx, dy]): Point => [x + dx, y + dy])
  const last = points.length - 1
  if (last < 1) return [[x, y]]
  const ends = [
    { shape: line.from, pin: line.fromPin, at: 0, next: 1 },
    { shape: line.to, pin: line.toPin, at: last, next: last - 1 },
  ]
  for (const { shape, pin, at } of ends) {
    const box = shape && place(shape)
    if (box) points[at] = pin ? [box.x + pin[0], box.y + pin[1]] : centreOf(box)
  }
  const aims = [...points]
  for (const { shape, pin, at, next } of ends) {
    if (shape && !pin) points[at] = edgeOf(shape, place(shape), aims[next])
  }
  return points
}

/** The three points of the head at a line's end. */
export function headOf(points: readonly Point[], size: number): Point[] {
  const [x, y] = points[points.length - 1]
  const [fromX, fromY] = points[Math.max(points.length - 2, 0)]
  const back = Math.atan2(fromY - y, fromX - x)
  const barb = (turn: number): Point => [
    x + size * Math.cos(back + turn),
    y + size * Math.sin(back + turn),
  ]
  return [barb(0.5), [x, y], barb(-0.5)]
}
