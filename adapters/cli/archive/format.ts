import type { RichTextRun } from '../../../src/schema/containers.js'
import type { Json } from '../../../src/schema/json.js'
import { type Leaf, type Shape, type StoredField, suffixOf } from '../../../src/schema/kinds.js'
import type { Fragment } from '../../../src/scope/fragments.js'

// An export is plain fragments, with a few more keys that other readers ignore. See docs/cli.md.

export const EXPORT_VERSION = 1

/** For each class, the kind of each of its properties. */
export type Kinds = Record<string, Record<string, string>>

/** A field that `properties` cannot hold. */
export interface ExtraField {
  readonly field: string
  readonly kind: string
  readonly value: Json
  readonly formatting?: readonly RichTextRun[]
}

export interface ExportedFragment extends Fragment {
  /** The runs of each text that has any formatting or embed. */
  formatting?: Record<string, readonly RichTextRun[]>
  extra?: ExtraField[]
  /** On the root only. */
  export?: { version: number; kinds: Kinds }
}

const OWN_LEAVES: Partial<Record<Shape, Leaf>> = {
  text: 'string',
  richText: 'json',
  counter: 'number',
}
const KIND =
  /^(guarded )?(owned )?(?:(text|richText|counter)|(?:(list|map) of )?(string|number|boolean|date|color|bytes|json|ref))$/

export function kindOf({ shape, leaf, owned, guarded }: StoredField): string {
  const type = shape === 'value' ? leaf : shape in OWN_LEAVES ? shape : `${shape} of ${leaf}`
  return `${guarded ? 'guarded ' : ''}${owned ? 'owned ' : ''}${type}`
}

/** Undefined if `kind` is none that a field can have. */
export function fieldOfKind(name: string, kind: unknown): StoredField | undefined {
  const match = typeof kind === 'string' ? KIND.exec(kind) : null
  if (!match) return undefined
  const [, guarded, owned, special, container, element] = match as (string | undefined)[]
  const shape = (special ?? container ?? 'value') as Shape
  const leaf = OWN_LEAVES[shape] ?? (element as Leaf)
  if (owned && (leaf !== 'ref' || shape === 'map')) return undefined
  const suffix = suffixOf(name, shape, leaf)
  return { name, shape, leaf, suffix, owned: !!owned, guarded: !!guarded }
}
