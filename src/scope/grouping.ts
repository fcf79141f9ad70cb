import { describeValue, JetstreamError } from '../errors.js'
import { current } from '../model/journal.js'
import type { Node } from '../model/node.js'
import { assertNoChangeSet, write } from '../model/write.js'
import { checkCallback } from '../signal.js'
import { Tracker, type ChangeSet } from './change-set.js'
import type { Constraint } from './constraints.js'
import { draftOf } from './draft.js'
import type { Engine } from './engine.js'
import { Layer } from './layer.js'
import type { Pending } from './pending.js'
import type { ScopeIntent } from './router.js'

// The two ways to group edits: a change set, and a gesture.

export interface ChangeSetOptions {
  /** Has the server accept or refuse the set, even if it touches no guarded field. */
  confirm?: boolean
  /** The server's procedure to run with it. Implies `confirm`. */
  procedure?: `${string}.${string}`
  /** Each of the set's fragments must meet one of these, or it comes back reverted. */
  constraints?: readonly Constraint[]
}

/** Makes an async callback a compile error. */
export type Synchronous<T> = T extends PromiseLike<unknown> ? never : T

/** Edits that show as they are made, and are written once, at the end. */
export interface Gesture {
  /** Like a change set: all of it, or none if it throws. */
  update<T>(change: () => Synchronous<T>): void
  /** Writes the final values as one change set. */
  commit(): ChangeSet
  /** Takes back every update. Does nothing once the gesture has ended. */
  cancel(): void
}

export function runSynchronously(change: () => unknown): void {
  checkCallback(change)
  const isAsync =
    (change as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction'
  const result = isAsync ? undefined : change()
  if (!isAsync && typeof (result as Partial<Promise<unknown>> | undefined)?.then !== 'function')
    return
  const message =
    'A change set cannot be async, since other edits would run inside it. Await first, then edit'
  throw new JetstreamError('async-change-set', message)
}

/** Runs `change` as one change, to be written as `intent` says. */
export function writeWith(
  engine: Engine,
  intent: Omit<ScopeIntent, 'home' | 'abort'>,
  change: () => void,
  exempt?: (node: Node) => boolean,
): void {
  const abort = (error: unknown): void =>
    intent.tracker?.end(error instanceof Error ? error : new Error(String(error)))
  write(() => {
    current.journal!.intents.push({ ...intent, home: engine, abort })
    change()
  }, exempt)
}

export function runChangeSet(
  engine: Engine,
  change: () => unknown,
  options: ChangeSetOptions = {},
): ChangeSet {
  const { confirm, procedure, constraints } = options
  const intents = (current.journal?.intents ?? []) as ScopeIntent[]
  if (
    procedure !== undefined &&
    (typeof procedure !== 'string' || !/^[^.]+\.[^.]+$/.test(procedure))
  ) {
    const message = `A procedure is named "Class.name", got ${describeValue(procedure)}`
    throw new JetstreamError('invalid-argument', message)
  }
  if (
    procedure !== undefined &&
    intents.some((outer) => outer.home === engine && outer.procedure)
  ) {
    throw new JetstreamError('invalid-operation', 'One change set can name only one procedure')
  }

  // An outermost change set is a batch of fragments of its own.
  const outermost = !current.journal
  if (outermost) engine.recorder.flush()
  // Values that are being held back must not become part of a procedure's change set.
  if (outermost && procedure !== undefined) engine.router.throttle.flush()
  const tracker = new Tracker()
  let unmet: JetstreamError | undefined
  try {
    writeWith(engine, { tracker, confirm, procedure }, () => {
      const start = current.journal!.edits.length
      runSynchronously(change)
      const errors = constraints ? draftOf(engine, start).unmet(constraints) : []
      if (errors.length > 0)
        throw (unmet = new JetstreamError('constraint-failed', errors.join('; '), { errors }))
    })
  } catch (error) {
    if (!unmet || error !== unmet) throw error
  }
  if (outermost) engine.recorder.flush()
  return tracker
}

export function beginGesture(engine: Engine): Gesture {
  const { pending } = engine.router
  const layer = new Layer('gesture')
  const tracker = new Tracker()
  layer.trackers.push(tracker)
  return {
    update(change) {
      if (!layer.open) {
        throw new JetstreamError('invalid-operation', 'The gesture has ended', {
          cause: tracker.error,
        })
      }
      writeWith(engine, { gesture: layer }, () => runSynchronously(change))
      pending.onGesture.emit()
    },
    commit() {
      assertNoChangeSet('commit a gesture')
      engine.recorder.flush()
      if (layer.open) pending.close([layer])
      engine.recorder.flush()
      return tracker
    },
    cancel() {
      assertNoChangeSet('cancel a gesture')
      if (layer.open) cancel(pending, layer)
    },
  }
}

export function cancelGestures({ router: { pending } }: Engine): void {
  for (const layer of [...pending.overlay.layers]) if (layer.open) cancel(pending, layer)
}

function cancel(pending: Pending, layer: Layer): void {
  const error = new JetstreamError('cancelled', 'The gesture was cancelled')
  pending.advance(() => pending.revert(layer, error))
}
