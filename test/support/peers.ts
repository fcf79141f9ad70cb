import { expect } from 'vitest'
import * as Y from 'yjs'
import { Scope } from 'y-jetstream'

/** Gives `to` all that `from` has. */
export function send(from, to) {
  Y.applyUpdate(to.doc, Y.encodeStateAsUpdate(from.doc, Y.encodeStateVector(to.doc)))
}

export function sync(...scopes) {
  for (const from of scopes) for (const to of scopes) if (from !== to) send(from, to)
}

/** Passes every later update on at once. */
export function connect(a, b) {
  sync(a, b)
  a.doc.on('update', (update, origin) => origin !== b && Y.applyUpdate(b.doc, update, a))
  b.doc.on('update', (update, origin) => origin !== a && Y.applyUpdate(a.doc, update, b))
}

export function open(root, { clientID = 0, models = [] } = {}) {
  const doc = new Y.Doc()
  if (clientID) doc.clientID = clientID
  return new Scope({ name: 'test', root, models, doc })
}

/** A new scope on a copy of the document. */
export function reload(scope, root = scope.root.constructor, models = []) {
  const doc = new Y.Doc()
  Y.applyUpdate(doc, Y.encodeStateAsUpdate(scope.doc))
  return new Scope({ name: scope.name, root, models, doc })
}

/** Syncs the scopes, and checks that they and a fresh load then read the same. */
export function merge(...scopes) {
  sync(...scopes)
  const expected = reload(scopes[0]).toFragments()
  for (const scope of scopes) expect(scope.toFragments()).toEqual(expected)
}

/** Yjs breaks ties by client id, so concurrent cases run with the ids in both orders. */
export const ID_ORDERS = [
  { first: 1, second: 2 },
  { first: 2, second: 1 },
]

export function pair(root, { first, second }, setUp = undefined) {
  const [a, b] = [first, second].map((clientID) => open(root, { clientID }))
  setUp?.(a.root)
  sync(a, b)
  return [a, b]
}

export function updatesOf(scope) {
  const updates = []
  scope.doc.on('update', (update) => updates.push(update))
  return updates
}

export function batchesOf(scope) {
  const batches = []
  scope.onChanges.listen((fragments, { local }) => batches.push({ fragments, local }))
  return batches
}

export function errorsOf(scope) {
  const errors = []
  scope.onError.listen((error) => errors.push(error))
  return errors
}

export const sizeOf = (scope) => Y.encodeStateAsUpdate(scope.doc).length

export const throughJson = (value) => JSON.parse(JSON.stringify(value))

/** Lets queued observers and reports run. */
export const turn = () => new Promise((resolve) => setImmediate(resolve))

/** The error that `action` throws. */
export function thrownBy(action) {
  try {
    action()
  } catch (error) {
    return error
  }
  throw new Error('Expected an error')
}
