import { useCallback, useSyncExternalStore } from 'react'
import type { Model } from '../../src/model/model.js'
import type { Fields } from '../../src/schema/field-types.js'
import type { Cancel } from '../../src/signal.js'
import type { Presence, PresenceState } from '../../src/sync/presence.js'
import { type Reading, readingOf, useSelection } from './use-selection.js'

export interface PresenceSnapshot<F extends Fields> {
  /** Null while there is no presence, and in server rendering. */
  readonly local: PresenceState<F> | null
  readonly peers: ReadonlyMap<number, PresenceState<F>>
}

const NOBODY: PresenceSnapshot<never> = { local: null, peers: new Map<number, never>() }
const doNothing = (): void => {}

/** Returns this client's state and its peers', and renders again when either changes. */
export function usePresence<F extends Fields>(presence: Presence<F> | null): PresenceSnapshot<F>
/** Returns what `select` reads from them, and renders again when that changes. */
export function usePresence<F extends Fields, T>(
  presence: Presence<F> | null,
  select: (snapshot: PresenceSnapshot<F>) => T,
): T
export function usePresence(
  presence: Presence | null,
  select?: (snapshot: PresenceSnapshot<Fields>) => unknown,
): unknown {
  const listen = useCallback(
    (notify: () => void) => presence?.onChange.listen(notify) ?? doNothing,
    [presence],
  )
  const read = ({ local, peers }: PresenceSnapshot<Fields>): Reading<unknown> =>
    select
      ? readingOf(select({ local, peers }))
      : { value: { local, peers }, print: [local, peers] }
  return useSelection(
    listen,
    () => read(presence ?? NOBODY),
    () => read(NOBODY),
  )
}

type Watchers = Map<Model, Set<() => void>>

// One listener for each presence, so that a frame of motion costs nothing for objects at rest.
const watched = new WeakMap<Presence, { watchers: Watchers; cancel: Cancel }>()

function watchMotion(presence: Presence, model: Model, notify: () => void): Cancel {
  if (!watched.has(presence)) {
    const watchers: Watchers = new Map()
    const cancel = presence.onMotion.listen((moved) =>
      watchers.get(moved)?.forEach((tell) => tell()),
    )
    watched.set(presence, { watchers, cancel })
  }
  const { watchers, cancel } = watched.get(presence)!
  const ofModel = watchers.get(model) ?? new Set()
  watchers.set(model, ofModel.add(notify))
  return () => {
    ofModel.delete(notify)
    if (ofModel.size === 0) watchers.delete(model)
    if (watchers.size > 0) return
    cancel()
    watched.delete(presence)
  }
}

/** Returns `presence.motionOf(model)`, and renders again when that changes. */
export function useMotion<F extends Fields, M extends Model>(
  presence: Presence<F> | null,
  model: M | null | undefined,
): Readonly<Partial<M>> | null {
  const subscribe = useCallback(
    (notify: () => void) => (presence && model ? watchMotion(presence, model, notify) : doNothing),
    [presence, model],
  )
  return useSyncExternalStore(
    subscribe,
    () => (presence && model ? presence.motionOf(model) : null),
    () => null,
  )
}
