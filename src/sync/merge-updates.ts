import * as Y from 'yjs'

const FAN_IN = 16

/** `Y.mergeUpdates` is quadratic in the number of updates, so this merges a few at a time. */
export function mergeUpdates(updates: Uint8Array[]): Uint8Array {
  if (updates.length <= FAN_IN) return Y.mergeUpdates(updates)
  const merged: Uint8Array[] = []
  for (let start = 0; start < updates.length; start += FAN_IN) {
    merged.push(Y.mergeUpdates(updates.slice(start, start + FAN_IN)))
  }
  return mergeUpdates(merged)
}
