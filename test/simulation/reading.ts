import { type FieldInfo, fieldsOf } from './schema.js'

/** A broken invariant. Shrinking keeps a step list only if it breaks the same one. */
export class Violation extends Error {
  constructor(
    readonly invariant: string,
    detail: string,
  ) {
    super(`${invariant}: ${detail}`)
  }
}

export function check(holds: boolean, invariant: string, detail: () => string): void {
  if (!holds) throw new Violation(invariant, detail())
}

export function targetsOf(object, { key, kind }: FieldInfo) {
  const held = kind === 'refs' ? object[key] : kind === 'ref' ? [object[key]] : object[key].values()
  return [...held].filter((target) => target !== null)
}

/** An object and all that it reaches. */
export function reachable(top) {
  const reached = new Set([top])
  for (const object of reached) {
    for (const field of fieldsOf(object)) {
      if (field.target) for (const target of targetsOf(object, field)) reached.add(target)
    }
  }
  return reached
}

const names = new WeakMap<object, string>()

/** Its label, with enough of its uuid to tell it from any other. */
export function nameOf(object): string {
  if (!names.has(object)) names.set(object, `${object.label}#${object.uuid.slice(0, 8)}`)
  return names.get(object)!
}

/** A field's value as text, read as a program would read it. */
export function show(object, { key, kind }: FieldInfo): string {
  const value = object[key]
  switch (kind) {
    case 'ref':
      return value ? nameOf(value) : 'null'
    case 'refs':
      return `[${value.map(nameOf)}]`
    case 'refMap':
      return `{${Array.from(value, ([name, target]) => `${name}:${target && nameOf(target)}`)}}`
    case 'values':
      return `[${value.join()}]`
    case 'map':
      return `{${[...value].join(' ')}}`
    case 'text':
      return value.toString()
    case 'counter':
      return String(value.value)
    default:
      return typeof value === 'object' ? JSON.stringify(value) : String(value)
  }
}

/** The fields of each reachable object, by its name. */
export type Snapshot = Map<string, { fields: FieldInfo[]; values: string[] }>

export function snapshotOf(root, objects = reachable(root)): Snapshot {
  const snapshot: Snapshot = new Map()
  for (const object of objects) {
    const fields = fieldsOf(object)
    snapshot.set(nameOf(object), { fields, values: fields.map((field) => show(object, field)) })
  }
  return snapshot
}

/** The same, but for the order within each list and text. */
export function unordered(snapshot: Snapshot): Snapshot {
  const sort = (value: string, { kind }: FieldInfo): string => {
    if (kind === 'text') return [...value].sort().join('')
    return kind === 'refs' || kind === 'values'
      ? value.slice(1, -1).split(',').sort().join()
      : value
  }
  return new Map(
    Array.from(snapshot, ([name, { fields, values }]) => [
      name,
      { fields, values: values.map((value, at) => sort(value, fields[at])) },
    ]),
  )
}

export function differences(actual: Snapshot, expected: Snapshot): string[] {
  const found: string[] = []
  for (const [name, { fields, values }] of actual) {
    const wanted = expected.get(name)?.values
    if (!wanted) continue
    values.forEach((value, at) => {
      if (value !== wanted[at])
        found.push(`${name}.${fields[at].key} is ${value}, not ${wanted[at]}`)
    })
  }
  return found
}

/** An object that only one side reaches shows as a difference in the field that holds it. */
export function checkSame(actual: Snapshot, expected: Snapshot, invariant: string, who: string) {
  const found = differences(actual, expected)
  check(found.length === 0, invariant, () => `on ${who}, ${found.join('; ')}`)
}
