import { JetstreamError } from '../errors.js'
import { parentSlots } from './graph.js'
import { current } from './journal.js'
import type { Node } from './node.js'

// When observers run: immediate ones in order once no change is open, queued ones in a microtask.

/** Observers that keep causing further events are stopped after this many rounds. */
const MOST_ROUNDS = 10_000

let events: (() => void)[] = []
const idleTasks: (() => void)[] = []
let holds = 0

export function enqueue(event: () => void): void {
  events.push(event)
}

/** Runs a task as soon as the change in progress has ended, before its observers. */
export function whenIdle(task: () => void): void {
  idleTasks.push(task)
}

export function deliver(): void {
  if (holds > 0 || current.journal || (events.length === 0 && idleTasks.length === 0)) return
  holds++
  try {
    for (let round = 0; events.length > 0 || idleTasks.length > 0; round++) {
      runIdleTasks()
      const due = events
      events = []
      if (round === MOST_ROUNDS) return reportLoop()
      for (const event of due) {
        event()
        runIdleTasks()
      }
    }
  } finally {
    holds--
  }
}

function reportLoop(): void {
  const message = 'Observers keep changing what they observe, so their events were dropped'
  console.error(new JetstreamError('observer-loop', message))
}

function runIdleTasks(): void {
  while (idleTasks.length > 0) idleTasks.shift()!()
}

/** Keeps observers waiting until `task` has ended. */
export function holdEvents<T>(task: () => T): T {
  holds++
  try {
    return task()
  } finally {
    holds--
    deliver()
  }
}

/** How many nodes have tree observers. With none, changes skip the walk to their ancestors. */
export const treeWatchers = { count: 0 }

let changeNumber = 0
let queuedKeys = new Map<Node, Map<string, number>>()
let changedNodes = new Map<Node, number>()
let scheduled = false
/** How many times in a row queued observers have caused the next delivery. */
let queuedRounds = 0

/** An observer remembers this, to ignore the changes from before it was added. */
export function lastChangeNumber(): number {
  return changeNumber
}

function schedule(): void {
  if (!scheduled) queueMicrotask(deliverQueued)
  scheduled = true
}

export function queueChange(node: Node, keys: readonly string[]): void {
  const queued = queuedKeys.get(node) ?? new Map<string, number>()
  for (const key of keys) queued.set(key, ++changeNumber)
  queuedKeys.set(node, queued)
  schedule()
}

export function queueTreeChange(node: Node): void {
  changedNodes.delete(node)
  changedNodes.set(node, ++changeNumber)
  schedule()
}

function deliverQueued(): void {
  const keys = queuedKeys
  const latestFirst = [...changedNodes].reverse()
  queuedKeys = new Map()
  changedNodes = new Map()
  scheduled = false
  if (queuedRounds === MOST_ROUNDS) {
    queuedRounds = 0
    return reportLoop()
  }

  const trees = new Map<Node, number>()
  for (const [changed, number] of latestFirst) {
    const pending = [changed]
    for (let node; (node = pending.pop());) {
      if (trees.has(node)) continue
      trees.set(node, number)
      for (const slot of parentSlots(node)) pending.push(slot.node)
    }
  }
  for (const [node, changed] of keys) node.observers?.queued?.emit(changed)
  for (const [node, number] of trees) node.observers?.tree?.emit(number)
  queuedRounds = scheduled ? queuedRounds + 1 : 0
}
