import { describeValue, type JetstreamError } from '../errors.js'
import type { ModelField } from '../schema/definition.js'
import { leavesOf, mapLeaves } from '../schema/kinds.js'
import { beforeEdits, contentOf } from './edits.js'
import { ownerSlots } from './graph.js'
import { modelOf } from './instances.js'
import { current, groupEdits } from './journal.js'
import type { Edit, Node } from './node.js'
import { expose, runChecks } from './values.js'

interface Validating {
  validate(next: object): unknown
}

function fieldViolations(node: Node, field: ModelField): string[] {
  const { leafChecks, contentChecks } = field
  const content = mapLeaves(field, contentOf(node, field), (held) => expose(field, held))
  const leaves = leafChecks ? [...leavesOf(field, content)] : []
  const whole: unknown = content instanceof Map ? Object.fromEntries(content) : content
  return [
    ...leaves.flatMap((leaf) =>
      leaf === null && field.nullable ? [] : runChecks(node.className, field, leafChecks!, leaf),
    ),
    ...runChecks(node.className, field, contentChecks ?? [], whole),
  ]
}

/** What the object's `validate`, and the checks of these fields, find wrong with it now. */
export function violationsOf(
  node: Node,
  fields: Iterable<ModelField> = node.type.definition.fields,
): string[] {
  const model = modelOf(node) as Validating
  const errors = model.validate(model) ?? []
  if (!Array.isArray(errors)) {
    const problem = `validate must return an array of messages, got ${describeValue(errors)}`
    throw node.error('invalid-schema', problem)
  }
  const found: string[] = []
  for (const field of fields) {
    if (field.leafChecks ?? field.contentChecks) found.push(...fieldViolations(node, field))
  }
  for (const error of errors) found.push(String(error))
  return found
}

export function validationError(
  node: Node,
  errors: string[],
  code = 'validation-failed',
): JetstreamError {
  return node.error(code, errors.join('; '), undefined, errors)
}

/** Throws if an object that is about to be stored is invalid. */
export function validateNew(node: Node): void {
  if (!node.type.hasRules || current.journal!.exempt?.(node)) return
  const errors = violationsOf(node)
  if (errors.length > 0) throw validationError(node, errors)
}

function checkOwnership(start: Node, acyclic: Set<Node>): void {
  const path = new Set<Node>()
  for (let node: Node | undefined = start; node && !acyclic.has(node);) {
    if (path.has(node)) throw node.error('ownership-cycle', 'an object cannot be moved into itself')
    path.add(node)
    node = ownerSlots(node).at(0)?.node
  }
  for (const node of path) acyclic.add(node)
}

/** What was wrong before the change, as after a merge, may stay. */
function validateChanged(node: Node, fields: readonly ModelField[]): void {
  const errors = violationsOf(node, fields)
  if (errors.length === 0) return
  // Otherwise a merged edit could set up an error that hides one in a guarded field.
  const tolerant = node.home?.isStored(node) && !fields.some((field) => field.guarded)
  const earlier = tolerant ? beforeEdits(() => violationsOf(node, fields)) : []
  const fresh = errors.filter((error) => !earlier.includes(error))
  if (fresh.length > 0) throw validationError(node, fresh)
}

/** A list or a map with checks on its elements alone stays valid if what it gains passes them. */
function needsWholeCheck(edits: readonly Edit[]): boolean {
  const { node, field } = edits[0]
  const { leafChecks } = field
  if (!leafChecks || field.shape === 'value' || field.contentChecks || field.guarded) return true
  const fails = (held: unknown): boolean =>
    held !== undefined &&
    !(held === null && field.nullable) &&
    runChecks(node.className, field, leafChecks, expose(field, held)).length > 0
  return edits.some((edit) =>
    edit.op === 'splice' ? edit.inserted.some(fails) : edit.op !== 'put' || fails(edit.value),
  )
}

/** Throws if the edits made an object invalid. */
export function validateEdits(edits: readonly Edit[]): void {
  const { exempt } = current.journal!
  let acyclic: Set<Node> | undefined
  let hasRules = false
  for (const { node, field } of edits) {
    if (field.owned) checkOwnership(node, (acyclic ??= new Set()))
    hasRules ||= node.type.hasRules
  }
  if (!hasRules) return
  for (const { node, fields } of groupEdits(edits)) {
    if (!node.type.hasRules || exempt?.(node)) continue
    validateChanged(
      node,
      fields.filter(needsWholeCheck).map(([{ field }]) => field),
    )
  }
}
