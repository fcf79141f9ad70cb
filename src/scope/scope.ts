import * as Y from 'yjs'
import { newDoc } from '../document/new-doc.js'
import { describeValue, JetstreamError } from '../errors.js'
import type { ModelClass } from '../model/define.js'
import { indexLinks, settle } from '../model/graph.js'
import { findNode, modelOf, verifyInstance } from '../model/instances.js'
import { current } from '../model/journal.js'
import { typeOf } from '../model/model-type.js'
import type { Model } from '../model/model.js'
import { Node, type Edit } from '../model/node.js'
import { validationError, violationsOf } from '../model/validation.js'
import { assertNoChangeSet } from '../model/write.js'
import { idOf, ROOT_ID } from '../schema/ids.js'
import type { Signal } from '../signal.js'
import { applyFragments, type ApplyOptions } from './apply-fragments.js'
import { Catalog } from './catalog.js'
import type { ChangeSet } from './change-set.js'
import { Connection } from './connection.js'
import { Engine } from './engine.js'
import { reachableFrom, snapshotOf, type Fragment } from './fragments.js'
import {
  beginGesture,
  cancelGestures,
  runChangeSet,
  writeWith,
  type ChangeSetOptions,
  type Gesture,
  type Synchronous,
} from './grouping.js'
import type { ScopeLink } from './link.js'
import { adoptRoot, detachAll, freeForRoot, openRoot } from './root.js'

declare module '../model/model.js' {
  interface UpperTypes {
    scope: Scope
  }
}

export interface ScopeOptions<Root extends Model> {
  name: string
  /** A class, or an object whose tree is adopted as an edit. The object takes the root's uuid. */
  root: ModelClass<Root> | Root
  /** Subclasses that no field names. */
  models?: readonly ModelClass[]
  /** A document of your own, which any Yjs provider may drive. */
  doc?: Y.Doc
  /** How long `onChanges` gathers changes, in milliseconds. The default is 10. */
  changeInterval?: number
}

export let engineOf: (scope: Scope) => Engine
export let linkOf: (scope: Scope) => ScopeLink

/** A tree of models and the Yjs document that holds it. */
export class Scope<Root extends Model = Model> {
  readonly name: string
  readonly doc: Y.Doc
  readonly root: Root
  readonly changeInterval: number
  readonly #engine: Engine
  readonly #link: Connection

  static {
    const checked = (scope: Scope): Scope => {
      if (typeof scope === 'object' && scope !== null && #engine in scope) return scope
      throw new JetstreamError('invalid-argument', `Expected a Scope, got ${describeValue(scope)}`)
    }
    engineOf = (scope) => checked(scope).#engine
    linkOf = (scope) => checked(scope).#link
  }

  constructor({
    name,
    root,
    models = [],
    doc = newDoc(),
    changeInterval = 10,
  }: ScopeOptions<Root>) {
    if (typeof name !== 'string') {
      throw new JetstreamError(
        'invalid-argument',
        `A scope needs a name, got ${describeValue(name)}`,
      )
    }
    if (!(doc instanceof Y.Doc)) {
      const message =
        'doc is not a Y.Doc of the Yjs that y-jetstream loaded. Make sure that only one copy of yjs is loaded'
      throw new JetstreamError('invalid-argument', message)
    }
    this.name = name
    this.doc = doc
    this.changeInterval = changeInterval

    const adopted = findNode(root)
    const node = adopted ?? new Node(typeOf(root), ROOT_ID)
    const catalog = new Catalog([node.type.ctor, ...models])
    if (adopted) freeForRoot(adopted)
    this.#engine = new Engine(this, node, catalog)
    this.#link = new Connection(this.#engine)
    if (!adopted) openRoot(this.#engine)
    this.root = modelOf(node) as Root
    verifyInstance(node)
    if (adopted) adoptRoot(this.#engine)
  }

  /** Delivers the document's changes as fragments, in batches that are all local or all remote. */
  get onChanges(): Signal<[fragments: Fragment[], origin: { local: boolean }]> {
    return this.#engine.recorder.signal
  }

  /** Fires after the observers of each update from a peer. */
  get onRemoteSync(): Signal<[]> {
    return this.#engine.intake.onRemoteSync
  }

  /** Tells of what no call could throw: unreadable data, invalid merges, refusals, failed observers. */
  get onError(): Signal<[error: JetstreamError]> {
    return this.#engine.problems.signal
  }

  /** The attached object with this uuid, in either case. */
  getObjectById(uuid: string): Model | null {
    const id = idOf(uuid)
    if (id === undefined) return null
    const engine = this.#engine
    const find = (): Model | null => {
      const node = engine.guests.get(id) ?? engine.nodes.get(id)
      return node?.attachedTo === engine ? (modelOf(node) as Model) : null
    }
    settle()
    return find() ?? (indexLinks(engine) ? find() : null)
  }

  /** Delivers now what `onChanges` has gathered. */
  flush(): void {
    this.#engine.recorder.flush()
  }

  /** What the scope reads as: a `change` for the root, then an `add` for each object. */
  toFragments(): Fragment[] {
    return snapshotOf(this.#engine.root)
  }

  /** Applies fragments as one local change: all of them, in any order, or none if it throws. */
  applySyncFragments(fragments: readonly Fragment[], options: ApplyOptions = {}): void {
    const engine = this.#engine
    const seeds = engine.router.committer.isAuthority ? undefined : new Set<Edit>()
    let skipped: JetstreamError[] = []
    const change = (): void => {
      const { edits } = current.journal!
      const start = edits.length
      skipped = applyFragments(engine, fragments, options.strict ?? false, seeds !== undefined)
      for (const edit of edits.slice(start)) if (edit.node.home) seeds?.add(edit)
    }
    writeWith(engine, { seeds }, change, () => options.validate === false)
    for (const error of skipped) engine.report(error)
  }

  /** Runs `change` as one transaction. If it throws or fails validation, so does this, with no trace. */
  createAtomicChangeSet<T>(change: () => Synchronous<T>, options?: ChangeSetOptions): ChangeSet {
    return runChangeSet(this.#engine, change, options)
  }

  beginGesture(): Gesture {
    return beginGesture(this.#engine)
  }

  /** Holds back what a session or a local store receives. Pauses nest, and sending goes on. */
  pauseIncomingMessages(): void {
    this.#link.pause()
  }

  /** The last resume applies what was held back, in order. */
  resumeIncomingMessages(): void {
    this.#link.resume()
  }

  /** Validates every object, and returns an error for each invalid one. */
  validate(): JetstreamError[] {
    return [...reachableFrom(this.#engine.root)].flatMap((node) => {
      const errors = node.type.hasRules ? violationsOf(node) : []
      return errors.length > 0 ? [validationError(node, errors)] : []
    })
  }

  /** Cancels open gestures, detaches every object and stops following the document, which is left as it is. */
  close(): void {
    assertNoChangeSet('close a scope')
    const engine = this.#engine
    if (engine.closed) return
    engine.router.throttle.flush()
    cancelGestures(engine)
    engine.recorder.flush()
    engine.recorder.stop()
    engine.watcher.close()
    engine.closed = true
    detachAll(engine)
  }
}
