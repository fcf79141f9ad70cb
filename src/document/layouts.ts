import type * as Y from 'yjs'
import { deriveId } from '../schema/ids.js'
import { flagsOf, parseSuffix, type StoredField } from '../schema/kinds.js'

export const LAYOUT_KEY_LENGTH = 8

/** A class's name and fields, in the order in which its records hold their values. */
export interface Layout {
  readonly key: string
  readonly text: string
  readonly className: string
  /** Undefined where a field is of a kind that this code does not know. */
  readonly fields: readonly (StoredField | undefined)[]
  /** Where a record holds each field. Guarded fields have no place that counts. */
  readonly positions: ReadonlyMap<string, number>
  readonly hasBytes: boolean
}

function layoutFrom(
  key: string,
  text: string,
  className: string,
  fields: readonly (StoredField | undefined)[],
): Layout {
  const positions = new Map<string, number>()
  fields.forEach((field, position) => {
    if (field && !field.guarded) positions.set(field.suffix, position)
  })
  const hasBytes = fields.some((field) => field?.leaf === 'bytes')
  return { key, text, className, fields, positions, hasBytes }
}

export function makeLayout(className: string, fields: readonly StoredField[]): Layout {
  const text = JSON.stringify([className, ...fields.map((field) => flagsOf(field) + field.suffix)])
  return layoutFrom(deriveId(text).slice(0, LAYOUT_KEY_LENGTH), text, className, fields)
}

export function parseLayout(key: string, text: unknown): Layout | undefined {
  try {
    const [className, ...described] = JSON.parse(text as string) as string[]
    const fields = described.map((description) => {
      const dot = description.indexOf('.')
      return parseSuffix(description.slice(dot), description.slice(0, dot))
    })
    if (typeof className === 'string') return layoutFrom(key, text as string, className, fields)
  } catch {
    // A damaged layout leaves its objects unknown.
  }
  return undefined
}

/** The layouts of one document. */
export class Layouts {
  readonly #parsed = new Map<string, Layout | undefined>()

  constructor(readonly map: Y.Map<unknown>) {}

  get(key: string): Layout | undefined {
    let layout = this.#parsed.get(key)
    if (!layout && this.map.has(key)) {
      layout = parseLayout(key, this.map.get(key))
      this.#parsed.set(key, layout)
    }
    return layout
  }

  all(): Layout[] {
    return [...this.map.keys()].flatMap((key) => this.get(key) ?? [])
  }

  store(layout: Layout): void {
    if (this.map.get(layout.key) !== layout.text) this.map.set(layout.key, layout.text)
  }

  /** Takes in keys that were written. Returns whether a layout that was in use is now another. */
  absorb(keys: Iterable<string>): boolean {
    let replaced = false
    for (const key of keys) {
      const known = this.#parsed.get(key)
      if (!known || known.text === this.map.get(key)) continue
      this.#parsed.delete(key)
      replaced = true
    }
    return replaced
  }
}
