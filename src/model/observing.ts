import { describeValue, JetstreamError, messageOf } from '../errors.js'
import { uuidOf } from '../schema/ids.js'
import {
  checkCallback,
  Emitter,
  type Cancel,
  type EmitterHooks,
  type ObserveOptions,
} from '../signal.js'
import { lastChangeNumber, treeWatchers } from './delivery.js'
import { loadFields, loadLinksAround } from './graph.js'
import { verifyInstance } from './instances.js'
import type { Channels, Node } from './node.js'

// Registers observers on a node.

type Callback = (...args: never[]) => unknown

/** These need to know of links that nobody has read. */
const GRAPH_CHANNELS = new Set<keyof Channels>(['tree', 'addedToParent', 'removedFromParent'])

export function reportObserverError(node: Node, cause: unknown): void {
  const { className } = node
  const message = `An observer of ${className} threw: ${messageOf(cause)}`
  const details = { className, uuid: uuidOf(node.id), cause }
  const error = new JetstreamError('observer-failed', message, details)
  const home = node.attachedTo ?? node.home
  if (home) home.report(error)
  else console.error(error)
}

export function observe<Name extends keyof Channels>(
  node: Node,
  channel: Name,
  callback: (...args: Channels[Name]) => unknown,
  options: ObserveOptions | undefined,
): Cancel {
  checkCallback(callback)
  verifyInstance(node)
  if (options?.signal?.aborted) return () => {}
  // A change is told from an equal value by comparing with what was loaded.
  loadFields(node)
  if (GRAPH_CHANNELS.has(channel)) loadLinksAround(node)
  const observers = (node.observers ??= {}) as Record<Name, Emitter<Channels[Name]> | undefined>
  observers[channel] ??= new Emitter(new ChannelHooks(node, channel))
  return observers[channel].listen(callback, options)
}

class ChannelHooks implements EmitterHooks {
  constructor(
    readonly node: Node,
    readonly channel: keyof Channels,
  ) {
    if (channel === 'tree') treeWatchers.count++
  }

  onError(error: unknown): void {
    reportObserverError(this.node, error)
  }

  onIdle(): void {
    this.node.observers![this.channel] = undefined
    if (this.channel === 'tree') treeWatchers.count--
  }
}

function checkedKeys(node: Node, given: unknown): readonly string[] {
  const keys = (Array.isArray(given) ? [...(given as unknown[])] : [given]) as string[]
  if (keys.length === 0) throw node.error('unknown-field', 'give at least one key to observe')
  for (const key of keys) {
    if (node.type.definition.byKey.has(key) || node.type.computed.has(key)) continue
    const problem = `cannot observe ${describeValue(key)}: it is not a field, nor in dependencies`
    throw node.error('unknown-field', problem)
  }
  return keys
}

/** Takes the arguments of `observeChange`: optional keys, a callback, and options. */
export function observeKeys(node: Node, queued: boolean, args: unknown[]): Cancel {
  const keys = typeof args[0] === 'function' ? undefined : checkedKeys(node, args.shift())
  const callback = args[0] as () => unknown
  const options = args[1] as ObserveOptions | undefined
  checkCallback(callback)
  if (queued) return observe(node, 'queued', whenQueued(keys, callback), options)
  return observe(node, 'change', whenAmong(keys, callback), options)
}

function whenAmong(keys: readonly string[] | undefined, callback: () => unknown) {
  return (key: string): unknown => (!keys || keys.includes(key)) && callback()
}

function whenQueued(keys: readonly string[] | undefined, callback: () => unknown) {
  const since = lastChangeNumber()
  return (changed: ReadonlyMap<string, number>): unknown =>
    (keys ?? [...changed.keys()]).some((key) => (changed.get(key) ?? 0) > since) && callback()
}

export function observeTree(node: Node, callback: () => unknown, options?: ObserveOptions): Cancel {
  checkCallback(callback)
  const since = lastChangeNumber()
  return observe(node, 'tree', (lastChange) => lastChange > since && callback(), options)
}

export function observeCollection(
  node: Node,
  channel: 'collectionAdd' | 'collectionRemove',
  key: string,
  callback: Callback,
  options: ObserveOptions | undefined,
): Cancel {
  const shape = node.type.definition.byKey.get(key)?.shape
  if (shape !== 'list' && shape !== 'map') {
    throw node.error('unknown-field', `${describeValue(key)} is not a list or a map`)
  }
  checkCallback(callback)
  const forward = callback as (item: unknown, position: unknown) => unknown
  return observe(
    node,
    channel,
    (changed, item, at) => changed === key && forward(item, at),
    options,
  )
}
