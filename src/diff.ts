import { simpleDiffArray, simpleDiffString } from 'lib0/diff'

/** Replace `remove` elements at `index` of the old sequence with `insert`. */
export interface Hunk<Content> {
  index: number
  remove: number
  insert: Content
}

/** Past this many pairs of equal elements, the commonest elements are not matched. */
const PAIR_BUDGET = 2_000_000

interface Match {
  readonly before: number
  readonly after: number
  readonly previous: Match | undefined
}

/** The end of a longest common subsequence, by Hunt and Szymanski's method. */
function lastMatch(before: readonly unknown[], after: readonly unknown[]): Match | undefined {
  const positions = new Map<unknown, number[]>()
  for (let position = after.length - 1; position >= 0; position--) {
    const known = positions.get(after[position])
    if (known) known.push(position)
    else positions.set(after[position], [position])
  }
  const mostRepeats = Math.max(1, PAIR_BUDGET / before.length)
  const tails: Match[] = []
  before.forEach((element, index) => {
    const candidates = positions.get(element)
    if (!candidates || candidates.length > mostRepeats) return
    for (const position of candidates) {
      let low = 0
      for (let high = tails.length; low < high;) {
        const middle = (low + high) >> 1
        if (tails[middle].after < position) low = middle + 1
        else high = middle
      }
      if (tails[low]?.after === position) continue
      tails[low] = { before: index, after: position, previous: low ? tails[low - 1] : undefined }
    }
  })
  return tails.at(-1)
}

/**
 * The fewest changes from `before` to `after`, by identity. They come last first, so that each
 * index still holds when they are applied in order. lib0's own multi-hunk diff is quadratic.
 */
export function diffSequences<T>(before: readonly T[], after: readonly T[]): Hunk<T[]>[] {
  const outer = simpleDiffArray(before as T[], after as T[])
  if (outer.remove === 0) return outer.insert.length > 0 ? [outer] : []
  const removed = before.slice(outer.index, outer.index + outer.remove)
  const hunks: Hunk<T[]>[] = []
  let next = { before: removed.length, after: outer.insert.length }
  for (let match = lastMatch(removed, outer.insert); ; match = match.previous) {
    const start = { before: (match?.before ?? -1) + 1, after: (match?.after ?? -1) + 1 }
    if (start.before < next.before || start.after < next.after) {
      const hunk = simpleDiffArray(
        removed.slice(start.before, next.before),
        outer.insert.slice(start.after, next.after),
      )
      hunk.index += outer.index + start.before
      if (hunk.remove > 0 || hunk.insert.length > 0) hunks.push(hunk)
    }
    if (!match) return hunks
    next = match
  }
}

const TOKEN = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}]|[\p{L}\p{N}]+|[^]/gu

/** Like `diffSequences`. It matches whole words, so that unrelated ones share no stray letters. */
export function diffText(before: string, after: string): Hunk<string>[] {
  const outer = simpleDiffString(before, after)
  if (outer.remove === 0 || outer.insert === '') return before === after ? [] : [outer]
  const removed = before.slice(outer.index, outer.index + outer.remove)
  const tokens = removed.match(TOKEN) ?? []
  const offsets = [0]
  for (const token of tokens) offsets.push(offsets[offsets.length - 1] + token.length)
  return diffSequences(tokens, outer.insert.match(TOKEN) ?? []).map(({ index, remove, insert }) => {
    const words = removed.slice(offsets[index], offsets[index + remove])
    const hunk = simpleDiffString(words, insert.join(''))
    hunk.index += outer.index + offsets[index]
    return hunk
  })
}
