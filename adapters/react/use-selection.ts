import { useMemo, useSyncExternalStore } from 'react'
import { CounterHandle } from '../../src/model/counter.js'
import { MapHandle } from '../../src/model/map.js'
import { RichTextHandle, TextHandle } from '../../src/model/text.js'
import { isPlainObject } from '../../src/schema/json.js'
import type { Cancel } from '../../src/signal.js'

/** Below this, values compare by identity. It also bounds the walk of a value with cycles. */
const MOST_LEVELS = 4

function contentOf(value: unknown): unknown[] | undefined {
  if (typeof value !== 'object' || value === null) return undefined
  if (Array.isArray(value)) return ['array', ...(value as unknown[])]
  if (isPlainObject(value)) return ['object', ...Object.entries(value).flat()]
  if (value instanceof Map || value instanceof MapHandle) {
    return ['map', ...[...(value as Iterable<unknown[]>)].flat()]
  }
  if (value instanceof Date) return ['date', value.getTime()]
  if (value instanceof Uint8Array) return ['bytes', value.join()]
  const isHandle = [TextHandle, RichTextHandle, CounterHandle].some((kind) => value instanceof kind)
  return isHandle ? ['handle', JSON.stringify(value)] : undefined
}

/**
 * Flattens a value for comparison. Identity would not do: a list stays the same object when it
 * changes, and a date is a new one at each read.
 */
export function fingerprint(value: unknown, print: unknown[] = [], level = 0): unknown[] {
  const content = level < MOST_LEVELS ? contentOf(value) : undefined
  print.push(content ? content.length : value)
  for (const part of content ?? []) fingerprint(part, print, level + 1)
  return print
}

export interface Reading<T> {
  readonly value: T
  /** The component renders again when any of these differs. */
  readonly print: readonly unknown[]
}

export const readingOf = <T>(value: T): Reading<T> => ({ value, print: fingerprint(value) })

const samePrint = (left: readonly unknown[], right: readonly unknown[]): boolean =>
  left.length === right.length && left.every((part, index) => Object.is(part, right[index]))

/** Turns a mutable source into the stable snapshots that React asks for. */
function createStore<T>(listen: (notify: () => void) => Cancel) {
  let last: Reading<T> | undefined
  /** The function whose reading `last` still is. Only a subscriber can know that. */
  let lastRead: unknown
  let isSubscribed = false
  return {
    subscribe: (notify: () => void): Cancel => {
      const cancel = listen(() => {
        lastRead = undefined
        notify()
      })
      isSubscribed = true
      lastRead = undefined
      return () => {
        isSubscribed = false
        cancel()
      }
    },
    snapshot(read: () => Reading<T>): Reading<T> {
      if (last && isSubscribed && lastRead === read) return last
      const next = read()
      lastRead = read
      return last && samePrint(last.print, next.print) ? last : (last = next)
    },
  }
}

/** Renders again when `listen` calls back and `read` then gives something else. */
export function useSelection<T>(
  listen: (notify: () => void) => Cancel,
  read: () => Reading<T>,
  readOnServer = read,
): T {
  const store = useMemo(() => createStore<T>(listen), [listen])
  return useSyncExternalStore(
    store.subscribe,
    () => store.snapshot(read),
    () => store.snapshot(readOnServer),
  ).value
}
