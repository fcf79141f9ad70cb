import * as Y from 'yjs'
import { diffSequences } from '../diff.js'
import type { RichTextNode, RichTextRun } from '../schema/containers.js'

export function readRuns(text: Y.Text): RichTextRun[] {
  return (text.toDelta() as RichTextRun[]).map((run) =>
    run.insert instanceof Y.AbstractType
      ? { ...run, insert: { json: run.insert.toJSON() as string } }
      : run,
  )
}

export function appendRuns(text: Y.Text, runs: readonly RichTextRun[]): void {
  let index = text.length
  for (const { insert, attributes } of runs) {
    // Attributes are always given, or the run would take on those of the one before it.
    if (typeof insert === 'string') text.insert(index, insert, { ...attributes })
    else text.insertEmbed(index, insert, { ...attributes })
    index += typeof insert === 'string' ? insert.length : 1
  }
}

function readNode(node: unknown): RichTextNode {
  if (!(node instanceof Y.XmlElement)) return { text: node instanceof Y.Text ? readRuns(node) : [] }
  const attributes = Object.entries(node.getAttributes()).filter(([, value]) => value !== undefined)
  attributes.sort(([left], [right]) => (left < right ? -1 : 1))
  return {
    type: node.nodeName,
    ...(attributes.length > 0 && { attributes: Object.fromEntries(attributes) }),
    ...(node.length > 0 && { children: node.toArray().map(readNode) }),
  }
}

function asPeersRead(key: string, value: unknown): unknown {
  if (key === '__proto__') return undefined
  if (typeof value === 'bigint') return Number(value)
  return typeof value === 'string' ? value.replace(/\p{Surrogate}/gu, '\uFFFD') : value
}

/** An editor may write what JSON lacks, such as `undefined`, and its own document keeps that. */
export function readRichText(fragment: Y.XmlFragment): RichTextNode[] {
  return JSON.parse(JSON.stringify(fragment.toArray().map(readNode), asPeersRead)) as RichTextNode[]
}

function insertNodes(parent: Y.XmlFragment, index: number, nodes: readonly RichTextNode[]): void {
  const types = nodes.map((node) =>
    'type' in node ? new Y.XmlElement(node.type) : new Y.XmlText(),
  )
  parent.insert(index, types)
  nodes.forEach((node, position) => {
    if (!('type' in node)) return appendRuns(types[position] as Y.XmlText, node.text)
    const element = types[position] as Y.XmlElement
    for (const [name, value] of Object.entries(node.attributes ?? {})) {
      element.setAttribute(name, value as string)
    }
    insertNodes(element, 0, node.children ?? [])
  })
}

/** Makes a fragment equal to a tree, leaving the blocks that already match. */
export function writeRichText(fragment: Y.XmlFragment, nodes: readonly RichTextNode[]): void {
  const before = readRichText(fragment).map((node) => JSON.stringify(node))
  const after = nodes.map((node) => JSON.stringify(node))
  for (const { index, remove, insert } of diffSequences(before, after)) {
    if (remove > 0) fragment.delete(index, remove)
    const inserted = insert.map((text) => JSON.parse(text) as RichTextNode)
    if (inserted.length > 0) insertNodes(fragment, index, inserted)
  }
}
