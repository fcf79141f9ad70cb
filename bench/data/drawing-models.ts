import { model, t } from 'y-jetstream'
import {
  type SourceBinding,
  type SourceDrawing,
  type SourceElement,
  type SourceFigure,
  withoutNulls,
} from './drawings.js'

type Point = readonly [x: number, y: number]

/** Anything that a binding can name. A plain `Target` stands for an element that the file lacks. */
export class Target extends model('Target', { id: t.string() }) {}

export class Element extends Target.extend('Element', {
  type: t.enum(['rectangle', 'ellipse', 'diamond', 'text', 'line', 'arrow', 'freedraw']),
  x: t.number(),
  y: t.number(),
  width: t.number(),
  height: t.number(),
  angle: t.number(),
  // The files have CSS colours, names among them.
  strokeColor: t.string(),
  backgroundColor: t.string(),
  fillStyle: t.string(),
  strokeStyle: t.enum(['solid', 'dashed', 'dotted']),
  strokeWidth: t.number(),
  strokeSharpness: t.string().optional(),
  roundness: t.json<{ type: number }>({ type: 1 }).optional(),
  roughness: t.number(),
  opacity: t.uint8(),
  groupIds: t.json<readonly string[]>([]),
  index: t.string().optional(),
  seed: t.uint32(),
  version: t.uint(),
  versionNonce: t.uint32(),
  updated: t.date().optional(),
  isDeleted: t.boolean(),
  locked: t.boolean().optional(),
  bound: t.list(() => Target),
}) {}

export class Label extends Element.extend('Label', {
  text: t.string(),
  originalText: t.string().optional(),
  fontSize: t.number(),
  fontFamily: t.uint8(),
  textAlign: t.string(),
  verticalAlign: t.string(),
  lineHeight: t.number().optional(),
  baseline: t.number().optional(),
  autoResize: t.boolean().optional(),
  container: t.ref(() => Target),
}) {}

export class Binding extends model('Binding', {
  target: t.ref(() => Target),
  focus: t.number(),
  gap: t.number(),
}) {}

export class Stroke extends Element.extend('Stroke', {
  points: t.json<readonly Point[]>([]),
  pressures: t.json<readonly number[]>([]).optional(),
  simulatePressure: t.boolean().optional(),
  elbowed: t.boolean().optional(),
  startArrowhead: t.string().optional(),
  endArrowhead: t.string().optional(),
  start: t.ref(() => Binding),
  end: t.ref(() => Binding),
}) {}

export class Figure extends model('Figure', {
  name: t.string(),
  elements: t.list(() => Element),
}) {}

export class Drawing extends model('Drawing', {
  name: t.string(),
  version: t.uint8(),
  figures: t.list(() => Figure),
}) {}

/** For `new Scope` and `createServer`. */
export const drawingSchema = { root: Drawing, models: [Label, Stroke] }

const LINK_KEYS = ['startBinding', 'endBinding', 'containerId', 'boundElements', 'boundElementIds']
const LINK_FIELDS = ['start', 'end', 'container', 'bound']

function makeElement(source: SourceElement): Element {
  const values: Record<string, unknown> = { roundness: null, updated: null, ...source }
  for (const key of LINK_KEYS) delete values[key]
  if (typeof source.updated === 'number') values.updated = new Date(source.updated)
  if (source.type === 'text') return new Label(values)
  return 'points' in source ? new Stroke({ pressures: null, ...values }) : new Element(values)
}

function makeFigure({ name, elements: sources }: SourceFigure): Figure {
  const elements = sources.map(makeElement)
  const targets = new Map<string, Target>(elements.map((element) => [element.id, element]))
  const targetOf = (id: string): Target => {
    if (!targets.has(id)) targets.set(id, new Target({ id }))
    return targets.get(id)!
  }
  const bindingOf = ({ elementId, focus, gap }: SourceBinding): Binding =>
    new Binding({ target: targetOf(elementId), focus, gap })

  elements.forEach((element, position) => {
    const { startBinding, endBinding, containerId, boundElements, boundElementIds } =
      sources[position]
    const boundIds = boundElementIds ?? boundElements?.map(({ id }) => id) ?? []
    if (boundIds.length > 0) element.bound.push(...boundIds.map(targetOf))
    if (element instanceof Label && containerId) element.container = targetOf(containerId)
    if (element instanceof Stroke && startBinding) element.start = bindingOf(startBinding)
    if (element instanceof Stroke && endBinding) element.end = bindingOf(endBinding)
  })
  return new Figure({ name, elements })
}

/** Fills a root, with every binding as a reference. Call it in a change set to write it as one. */
export function loadDrawing(root: Drawing, { name, version, figures }: SourceDrawing): void {
  root.set({ name, version })
  root.figures.push(...figures.map(makeFigure))
}

function elementToSource(element: Element, version: number): unknown {
  const bindingOf = (binding: Binding | null) =>
    binding && { elementId: binding.target?.id, focus: binding.focus, gap: binding.gap }
  const values: Record<string, unknown> = { ...element.toJSON() }
  for (const key of ['uuid', ...LINK_FIELDS]) delete values[key]
  values.updated = element.updated?.getTime()
  if (version === 1) values.boundElementIds = element.bound.map(({ id }) => id)
  else values.boundElements = element.bound.map((to) => ({ id: to.id, type: (to as Element).type }))
  if (element instanceof Label) values.containerId = element.container?.id
  if (element instanceof Stroke) values.startBinding = bindingOf(element.start)
  if (element instanceof Stroke) values.endBinding = bindingOf(element.end)
  return values
}

/** The inverse of `loadDrawing`. It follows the references to find each binding's id. */
export function drawingToSource({ name, version, figures }: Drawing): SourceDrawing {
  const source = {
    name,
    version,
    figures: figures.map((figure) => ({
      name: figure.name,
      elements: figure.elements.map((element) => elementToSource(element, version)),
    })),
  }
  return JSON.parse(JSON.stringify(source), withoutNulls) as SourceDrawing
}
