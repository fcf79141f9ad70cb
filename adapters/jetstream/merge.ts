import { diffSequences, diffText, type Hunk } from '../../src/diff.js'
import type { Json } from '../../src/schema/json.js'
import type { StoredField } from '../../src/schema/kinds.js'

// An old client sends whole values. What it did is the difference from the value that it had.

type Sequence = string | readonly Json[]

/** Whether concurrent writes to the field are all kept, and this value can be merged into it. */
export function isMergeable({ shape }: StoredField, value: Json | undefined): value is Json {
  if (shape === 'list') return Array.isArray(value)
  return shape !== 'value' && typeof value === (shape === 'text' ? 'string' : 'number')
}

function diff(before: Sequence, after: Sequence): Hunk<Sequence>[] {
  return typeof before === 'string'
    ? diffText(before, after as string)
    : diffSequences(before, after as readonly Json[])
}

/** How much has to be done to one mergeable value to make it the other. */
export function distance(before: Json, after: Json): number {
  if (typeof before === 'number') {
    // Counters mostly go up, so of two equal steps that one counts as the shorter.
    const step = (after as number) - before
    return step < 0 ? -1.5 * step : step
  }
  const hunks = diff(before as Sequence, after as Sequence)
  return hunks.reduce((sum, { remove, insert }) => sum + remove + insert.length, 0)
}

function mergeSequences(base: Sequence, written: Sequence, current: Sequence): Sequence {
  const hunks = [...diff(base, current).reverse(), ...diff(base, written).reverse()]
  hunks.sort((left, right) => left.index - right.index)
  const pieces: Sequence[] = []
  let position = 0
  for (const { index, remove, insert } of hunks) {
    pieces.push(base.slice(position, index), insert)
    position = Math.max(position, index + remove)
  }
  pieces.push(base.slice(position))
  return typeof base === 'string' ? (pieces as string[]).join('') : (pieces as Json[][]).flat()
}

/** `current` with the edits that turned `base` into `written`. All three must be mergeable. */
export function merge(base: Json, written: Json, current: Json): Json {
  if (base === current) return written
  if (typeof base === 'number') return (current as number) + ((written as number) - base)
  return mergeSequences(base as Sequence, written as Sequence, current as Sequence)
}
