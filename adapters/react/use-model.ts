import { useCallback } from 'react'
import { describeValue, JetstreamError } from '../../src/errors.js'
import { contentOf } from '../../src/model/edits.js'
import { findNode, nodeOf } from '../../src/model/instances.js'
import type { Model } from '../../src/model/model.js'
import { fingerprint, type Reading, readingOf, useSelection } from './use-selection.js'

/** Held values are compared, so that no model is made and no bytes are copied. */
function readFields(model: Model): Reading<Model> {
  const node = nodeOf(model)
  const print: unknown[] = []
  for (const field of node.type.definition.fields) {
    const held = contentOf(node, field)
    if (field.shape === 'richText') print.push(JSON.stringify(held))
    else if (field.shape === 'list' || field.shape === 'map') fingerprint(held, print)
    else print.push(held)
  }
  return { value: model, print }
}

/** Returns the model, and renders again when any of its own fields changes. */
export function useModel<M extends Model | null | undefined>(model: M): M
/** Returns what `select` reads from the model's own fields, and renders again when that changes. */
export function useModel<M extends Model | null | undefined, T>(
  model: M,
  select: (model: M) => T,
): T
export function useModel(
  model: Model | null | undefined,
  select?: (model: Model | null | undefined) => unknown,
): unknown {
  if (model !== null && model !== undefined && !findNode(model)) {
    const message = `useModel: expected a model, got ${describeValue(model)}`
    throw new JetstreamError('invalid-argument', message)
  }
  // A queued observer would come too late for a controlled input, whose caret would jump.
  const listen = useCallback(
    (notify: () => void) => model?.observeChangeImmediately(notify) ?? (() => {}),
    [model],
  )
  return useSelection<unknown>(listen, () => {
    if (select) return readingOf(select(model))
    return model ? readFields(model) : readingOf(model)
  })
}
