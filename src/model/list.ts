import { sameValue } from '../schema/json.js'
import { replaceList, spliceList } from './editing.js'
import { applyMove, applySplice } from './edits.js'
import { isHeldBy } from './graph.js'
import { checkPosition, edit, INSPECT } from './handle.js'
import { findNode } from './instances.js'
import type { Node, Slot } from './node.js'
import { acceptContent, expose } from './values.js'

// A list is a proxy over an array, so that it is an array to other code, makes its models only as
// they are read, and refuses the writes that it could not sync.

const SLOT = Symbol('slot')

type Target = unknown[] & { [SLOT]: Slot }
type Method = (this: Target, ...args: never[]) => unknown

const itemsOf = (slot: Slot): unknown[] => slot.value as unknown[]

/** The items as programs read them. It does not change, so a loop may edit the list. */
function snapshot(slot: Slot): readonly unknown[] {
  const { field } = slot
  if (field.codec.expose) return itemsOf(slot).map((held) => expose(field, held))
  return (slot.cache ??= itemsOf(slot).map((held) => expose(field, held))) as unknown[]
}

function accept({ node, field }: Slot, items: unknown): unknown[] {
  return acceptContent(node.className, field, items) as unknown[]
}

/** Models compare by identity, and other items by value. */
function search(slot: Slot, item: unknown, from = 0): number {
  const items = itemsOf(slot)
  if (slot.field.target) {
    const node = findNode(item)
    return node && isHeldBy(node, slot) ? items.indexOf(node, from) : -1
  }
  const wanted = item === null ? null : slot.field.codec.accept(item)
  const start = from < 0 ? items.length + from : from
  return items.findIndex((held, index) => index >= start && sameValue(held, wanted))
}

function refuse({ node, field }: Slot, what: string): never {
  const problem = `a list cannot be changed by ${what}. Use push, insert, splice, remove, move or replace`
  throw node.error('invalid-operation', problem, field)
}

const methods: Record<PropertyKey, Method> = {
  push(...added: unknown[]) {
    const slot = this[SLOT]
    let held = accept(slot, added)
    if (slot.field.target) held = held.filter((child) => !isHeldBy(child as Node, slot))
    edit(slot, () => spliceList(slot, itemsOf(slot).length, 0, held))
    return itemsOf(slot).length
  },
  insert(index: number, ...added: unknown[]) {
    const slot = this[SLOT]
    checkPosition(slot, 'an index', index, itemsOf(slot).length)
    edit(slot, () => spliceList(slot, index, 0, accept(slot, added)))
  },
  splice(...args: unknown[]) {
    const slot = this[SLOT]
    const [start, given, ...added] = args as [number, number, ...unknown[]]
    const deleteCount = args.length === 1 ? Infinity : given
    const { length } = itemsOf(slot)
    const offset = Math.trunc(start) || 0
    const index = offset < 0 ? Math.max(length + offset, 0) : Math.min(offset, length)
    const count = Math.min(Math.max(Math.trunc(deleteCount) || 0, 0), length - index)
    const removed = itemsOf(slot).slice(index, index + count)
    const held = accept(slot, added)
    if (!sameValue(removed, held)) edit(slot, () => spliceList(slot, index, count, held))
    return removed.map((item) => expose(slot.field, item))
  },
  remove(item: unknown) {
    const slot = this[SLOT]
    const index = search(slot, item)
    if (index >= 0) edit(slot, () => applySplice(slot, index, 1, []))
    return index >= 0
  },
  move(from: number, to: number) {
    const slot = this[SLOT]
    checkPosition(slot, 'an index', from, itemsOf(slot).length - 1)
    checkPosition(slot, 'an index', to, itemsOf(slot).length - 1)
    if (from !== to) edit(slot, () => applyMove(slot, from, to))
  },
  replace(items: unknown) {
    const slot = this[SLOT]
    edit(slot, () => replaceList(slot, accept(slot, items)))
  },
  at(index: number) {
    return expose(this[SLOT].field, itemsOf(this[SLOT]).at(index))
  },
  slice(start?: number, end?: number) {
    const slot = this[SLOT]
    const items = itemsOf(slot).slice(start, end)
    return items.map((held) => expose(slot.field, held))
  },
  indexOf(item: unknown, from?: number) {
    return search(this[SLOT], item, from)
  },
  includes(item: unknown, from?: number) {
    return search(this[SLOT], item, from) >= 0
  },
  [INSPECT]() {
    return [...snapshot(this[SLOT])]
  },
}
Object.setPrototypeOf(methods, null)

const MUTATORS = ['pop', 'shift', 'unshift', 'sort', 'reverse', 'fill', 'copyWithin']
const CALLBACK_READERS = /^(every|some|filter|find.*|flatMap|forEach|map|reduce.*)$/

for (const name of Reflect.ownKeys(Array.prototype)) {
  const native: unknown = Reflect.get(Array.prototype, name)
  if (name in methods || name === 'constructor' || typeof native !== 'function') continue
  const exposesArray = typeof name === 'string' && CALLBACK_READERS.test(name)
  methods[name] = MUTATORS.includes(name as string)
    ? function () {
        refuse(this[SLOT], `${String(name)}()`)
      }
    : function (...args: unknown[]): unknown {
        const items = snapshot(this[SLOT])
        return native.apply(exposesArray ? [...items] : items, args)
      }
}

const LAST_DIGIT = '9'.charCodeAt(0)

function indexOf(target: Target, key: string | symbol): number {
  const index = typeof key === 'string' && key.charCodeAt(0) <= LAST_DIGIT ? Number(key) : -1
  return Number.isInteger(index) && index < itemsOf(target[SLOT]).length ? index : -1
}

const traps: ProxyHandler<Target> = {
  get(target, key): unknown {
    const slot = target[SLOT]
    if (key === 'length') return itemsOf(slot).length
    if (key === SLOT) return slot
    const index = indexOf(target, key)
    if (index >= 0) return expose(slot.field, itemsOf(slot)[index])
    return methods[key] ?? Reflect.get(target, key)
  },
  has: (target, key) => key in methods || key in target || indexOf(target, key) >= 0,
  ownKeys: (target) => [...Object.keys(itemsOf(target[SLOT])), 'length'],
  getOwnPropertyDescriptor(target, key) {
    const slot = target[SLOT]
    if (key === 'length') return { value: itemsOf(slot).length, writable: true }
    const index = indexOf(target, key)
    if (index < 0) return undefined
    return { value: expose(slot.field, itemsOf(slot)[index]), enumerable: true, configurable: true }
  },
  set: (target) => refuse(target[SLOT], 'assignment'),
  defineProperty: (target) => refuse(target[SLOT], 'assignment'),
  deleteProperty: (target) => refuse(target[SLOT], 'delete'),
  preventExtensions: () => false,
  getPrototypeOf: () => Array.prototype as object,
}

/** Node's `console.log` looks past a proxy, at its target. */
class ListTarget extends Array {
  [SLOT]!: Slot

  static {
    Object.defineProperty(this.prototype, INSPECT, { value: methods[INSPECT] })
    Object.defineProperty(this.prototype, 'constructor', { value: Array })
  }
}

export function makeList(slot: Slot): object {
  const target = new ListTarget()
  target[SLOT] = slot
  return new Proxy<Target>(target, traps)
}

/** The slot behind a list, if the value is one. */
export function findListSlot(value: unknown): Slot | undefined {
  return Array.isArray(value) ? (value as Partial<Target>)[SLOT] : undefined
}
