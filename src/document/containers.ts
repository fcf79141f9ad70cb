import { toBase64 } from 'lib0/buffer'
import * as Y from 'yjs'
import type { RichTextNode, RichTextRun } from '../schema/containers.js'
import { hash48 } from '../schema/ids.js'
import { isPlainObject } from '../schema/json.js'
import { sortedEntries, type Shape, type StoredField } from '../schema/kinds.js'
import { FIRST_SEED_CLIENT } from './format.js'
import { decodeLeaf, encodeLeaf, MALFORMED, packValue } from './records.js'
import { appendRuns, readRichText, writeRichText } from './rich-text.js'

// How each kind of container is held in a Yjs type.

export type Container = Y.Array<unknown> | Y.Map<unknown> | Y.Text | Y.XmlFragment

const CONTAINER_TYPES = {
  list: Y.Array,
  map: Y.Map,
  text: Y.Text,
  richText: Y.XmlFragment,
  counter: Y.Array,
} satisfies Record<Exclude<Shape, 'value'>, unknown>

/** Stands in a text for an embed that an editor put there, so that positions agree. */
const EMBED = '\uFFFC'

export function containerType(field: StoredField): new () => Container {
  return CONTAINER_TYPES[field.shape as keyof typeof CONTAINER_TYPES]
}

export function topLevelContainer(doc: Y.Doc, key: string, field: StoredField): Container {
  return doc.get(key, containerType(field) as never)
}

/** Whether anything was ever written to it. Yjs has no public way to ask this cheaply. */
export function hasHistory(type: Pick<Container, '_start' | '_map'>): boolean {
  return type._start !== null || type._map.size > 0
}

export function emptyContent(field: StoredField): unknown {
  if (field.shape === 'map') return new Map()
  return field.shape === 'text' ? '' : field.shape === 'counter' ? 0 : []
}

/** Maps and counters are read on top of their initial content. The others replace theirs. */
export function buildsOnInitial(field: StoredField): boolean {
  return field.shape === 'map' || field.shape === 'counter'
}

function readText(text: Y.Text): string {
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- Yjs's declarations omit it
  const plain = text.toString()
  if (plain.length === text.length) return plain
  const runs = text.toDelta() as RichTextRun[]
  return runs.map(({ insert }) => (typeof insert === 'string' ? insert : EMBED)).join('')
}

/** It runs for each increment that a peer makes, so it copies no entries. */
function readCounter(counter: Y.Array<unknown>, initial: unknown): unknown {
  const runs = Y.getTypeChildren(counter)
    .filter((item) => !item.deleted)
    .map((item): unknown[] => item.content.getContent())
  let base = initial
  for (const run of runs) {
    for (const entry of run) if (typeof entry === 'object' && isPlainObject(entry)) base = entry.set
  }
  if (typeof base !== 'number') return MALFORMED
  let sum = base
  for (const run of runs)
    for (const entry of run) if (Number.isFinite(entry)) sum += entry as number
  return Math.max(-Number.MAX_VALUE, Math.min(sum, Number.MAX_VALUE))
}

function readMap(field: StoredField, map: Y.Map<unknown>, initial: unknown): unknown {
  const entries = new Map(initial instanceof Map ? (initial as Map<string, unknown>) : [])
  map.forEach((entry, key) => {
    if (entry === undefined) entries.delete(key)
    else entries.set(key, decodeLeaf(field.leaf, entry))
  })
  return entries
}

export function readContainer(field: StoredField, container: Container, initial: unknown): unknown {
  switch (field.shape) {
    case 'text':
      return readText(container as Y.Text)
    case 'richText':
      return readRichText(container as Y.XmlFragment)
    case 'counter':
      return readCounter(container as Y.Array<unknown>, initial)
    case 'map':
      return readMap(field, container as Y.Map<unknown>, initial)
    default:
      return (container as Y.Array<unknown>).toArray().map((entry) => decodeLeaf(field.leaf, entry))
  }
}

/** Makes a container read as `content`, whatever it held or builds on. */
export function overwriteContainer(
  field: StoredField,
  container: Container,
  content: unknown,
  initial?: unknown,
): void {
  if (container instanceof Y.XmlFragment) return writeRichText(container, content as RichTextNode[])
  if (container instanceof Y.Map) {
    const entries = content as Map<string, unknown>
    for (const key of (readMap(field, container, initial) as typeof entries).keys()) {
      if (!entries.has(key)) container.set(key, undefined)
    }
    for (const [key, leaf] of sortedEntries(entries)) {
      container.set(key, encodeLeaf(field.leaf, leaf))
    }
    return
  }
  if (container.length > 0) container.delete(0, container.length)
  if (container instanceof Y.Text) {
    if (typeof content === 'string') container.insert(0, content)
    else appendRuns(container, content as RichTextRun[])
  } else if (field.shape === 'counter') {
    container.insert(0, [{ set: content }])
  } else if ((content as unknown[]).length > 0) {
    const entries = (content as unknown[]).map((leaf) => encodeLeaf(field.leaf, leaf))
    container.insert(0, entries)
  }
}

export function seedClient(key: string, field: StoredField, contents: readonly unknown[]): number {
  const packed = contents.map((content) => packValue(field, content))
  const texts = packed.map((value) => (typeof value === 'string' ? value : toBase64(value)))
  return FIRST_SEED_CLIENT + hash48(key, ...texts)
}

/**
 * An update that gives a top-level container each of `contents` in turn. Every peer makes the same
 * bytes from the same contents, so they count once however many peers apply them.
 */
export function makeSeed(
  key: string,
  field: StoredField,
  contents: readonly unknown[],
): Uint8Array {
  // Drawing a guid would cost more than the rest of a seed.
  const doc = new Y.Doc({ guid: key })
  const container = topLevelContainer(doc, key, field)
  contents.forEach((content, step) => {
    doc.clientID = seedClient(key, field, contents.slice(0, step + 1))
    overwriteContainer(field, container, content)
  })
  return Y.encodeStateAsUpdate(doc)
}
