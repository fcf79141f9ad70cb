import type * as Y from 'yjs'
import type { DocumentChanges } from '../document/changes.js'
import { FORMAT_VERSION, readFormat } from '../document/format.js'
import { describeValue, JetstreamError, messageOf } from '../errors.js'
import { deliver, enqueue, whenIdle } from '../model/delivery.js'
import { indexLinks } from '../model/graph.js'
import { current } from '../model/journal.js'
import type { Commit, Edit, Home, Intent, Node, Slot } from '../model/node.js'
import { validationError, violationsOf } from '../model/validation.js'
import type { ModelField } from '../schema/definition.js'
import { ID_LENGTH, ROOT_ID } from '../schema/ids.js'
import { isSequence } from '../schema/kinds.js'
import { Emitter } from '../signal.js'
import type { Catalog } from './catalog.js'
import { release } from './enrolment.js'
import { Problems } from './problems.js'
import { keyOf, Projection } from './projection.js'
import { Recorder } from './recorder.js'
import { applyDelta, refreshField } from './refresh.js'
import { Router } from './router.js'
import { Watcher } from './watcher.js'

export interface EngineOwner {
  readonly name: string
  readonly doc: Y.Doc
  readonly changeInterval: number
}

/** Joins one document to its models: the parts behind a scope, and the home of its nodes. */
export class Engine implements Home {
  readonly nodes = new Map<string, Node>()
  readonly guests = new Map<string, Node>()
  indexed = false
  closed = false
  readonly problems = new Problems()
  readonly onRemoteSync = new Emitter<[]>({ onError: (error) => this.reportListener(error) })
  readonly projection: Projection
  readonly watcher: Watcher
  readonly recorder: Recorder
  readonly router: Router
  /** What to do along with the next catching up, while that is being put off. */
  #batch: (() => void)[] | undefined
  #newerFormat: JetstreamError | undefined
  /** The keys that peers changed since the models last caught up, if any update came. */
  #merged: string[][] | undefined
  /** Virtual objects that were edited through `.y`, and so still need their records. */
  #unrealized: string[] = []

  constructor(
    readonly scope: EngineOwner,
    readonly root: Node,
    readonly catalog: Catalog,
  ) {
    this.projection = new Projection(scope.doc, this, catalog, this.problems)
    const onError = (error: unknown) => this.reportListener(error)
    this.recorder = new Recorder(this.projection, root, () => scope.changeInterval, onError)
    this.watcher = new Watcher(this, this.projection, {
      onBegin: (local) => this.recorder.beforeTransaction(local),
      wantsOwn: () => this.recorder.isRecording,
      onChanged: (keys, local) => this.recorder.record(keys, local),
      onForeign: (changes, local) => this.#takeIn(changes, local),
      onAllEnded: () => this.#afterTransactions(),
    })
    this.router = new Router(this, this.watcher)
    this.#checkFormat()
  }

  get home(): Home {
    return this
  }

  read(node: Node, field: ModelField): unknown {
    return this.projection.read(node, field)
  }

  load(slot: Slot): void {
    const { node, field } = slot
    if (field.shape === 'list') {
      const { items, exact } = this.projection.readList(node, field)
      slot.value = items
      slot.exact = exact && this.watcher.settled
    } else if (field.shape !== 'text' && field.shape !== 'richText') {
      slot.value = this.read(node, field)
    }
  }

  refresh({ node, field }: Slot): void {
    refreshField(this.projection, node, field, this.watcher.settled)
  }

  isStored(node: Node): boolean {
    return this.projection.reader.objects.has(node.id)
  }

  textLength({ node, field }: Slot): number {
    const text = this.projection.reader.container(node.id, field) as Y.Text | undefined
    return (text ?? (this.read(node, field) as string)).length
  }

  share({ node, field }: Slot): unknown {
    if (this.router.pending.overlay.creators.has(node)) {
      throw node.error('unconfirmed', '.y does not exist until the object is confirmed', field)
    }
    let type: unknown = this.projection.reader.container(node.id, field)
    if (type) return type
    if (this.#newerFormat) throw this.#newerFormat
    this.watcher.transactUnnoticed(
      () => (type = this.router.committer.writer.openTopLevel(node.id, field)),
    )
    return type
  }

  prepare(edits: readonly Edit[], intents: readonly Intent[]): Commit {
    if (edits.length > 0) this.assertWritable()
    const { due } = this.watcher
    const overtaken =
      due.size > 0 && edits.find((edit) => isSequence(edit.field) && due.has(keyOf(edit)))
    if (overtaken) {
      const problem = 'the document changed it while a change set was editing it by position'
      throw overtaken.node.error('conflict', problem, overtaken.field)
    }
    return this.router.prepare(edits, intents)
  }

  assertWritable(): void {
    if (this.#newerFormat) throw this.#newerFormat
    if (!this.closed && this.router.access !== 'read') return
    const [code, state] = this.closed
      ? ['scope-closed', 'closed']
      : ['read-only', 'read-only for this client']
    throw new JetstreamError(code, `The scope ${describeValue(this.scope.name)} is ${state}`)
  }

  report(error: JetstreamError): void {
    this.problems.report(error)
  }

  reportListener(cause: unknown): void {
    const message = `A listener of the scope ${describeValue(this.scope.name)} threw: ${messageOf(cause)}`
    this.report(new JetstreamError('observer-failed', message, { cause }))
  }

  /** Shows the updates that `task` applies and the layers that it ends as one change. */
  together(task: () => void): void {
    if (this.#batch || this.router.pending.overlay.layers.length === 0) return task()
    const batch = (this.#batch = [])
    try {
      task()
    } finally {
      this.#batch = undefined
      this.#catchUp(batch)
    }
  }

  /** Changes the overlay's layers: now, or at the end of `together`. */
  changeLayers(change: () => void): void {
    if (this.#batch) this.#batch.push(change)
    else if (current.journal) whenIdle(() => this.changeLayers(change))
    else this.#catchUp([change])
  }

  #checkFormat(): void {
    const format = readFormat(this.scope.doc)
    if (format <= FORMAT_VERSION || this.#newerFormat) return
    const message = `The document is in format ${format}, and this version of y-jetstream writes ${FORMAT_VERSION}. Upgrade it to edit`
    this.report((this.#newerFormat = new JetstreamError('newer-format', message)))
  }

  #takeIn(changes: DocumentChanges, local: boolean): void {
    if (changes.meta) this.#checkFormat()
    const keys = [...changes.fields.keys()]
    if (!local) (this.#merged ??= []).push(keys)
    else
      this.#unrealized.push(
        ...new Set(
          keys
            .map((key) => key.slice(0, ID_LENGTH))
            .filter((id) => this.projection.reader.isVirtual(id)),
        ),
      )
    if (this.#batch) return
    if (current.journal) whenIdle(() => this.#catchUp([]))
    else this.#catchUp([], true)
  }

  #afterTransactions(): void {
    if (this.#unrealized.length > 0 && !this.#newerFormat) {
      const ids = this.#unrealized.splice(0)
      const { writer } = this.router.committer
      this.watcher.transactUnnoticed(() => {
        writer.begin()
        for (const id of ids) writer.realize(id)
      })
    }
    deliver()
  }

  /** Makes models show the document. Inside Yjs's cleanup, observers wait until that is over. */
  #catchUp(layerChanges: readonly (() => void)[], inCleanup = false): void {
    const { due } = this.watcher
    const merged = this.#merged
    this.#merged = undefined
    if (due.size + layerChanges.length === 0 && !merged) return
    const change = (): void => {
      this.#refreshDue()
      for (const layerChange of layerChanges) layerChange()
      if (merged) enqueue(() => enqueue(() => this.#afterMerge(merged.flat())))
    }
    if (inCleanup) this.router.pending.rebase(change)
    else this.router.pending.advance(change)
  }

  #refreshDue(): void {
    const { projection, watcher } = this
    const due = [...watcher.due]
    watcher.due.clear()
    const { settled } = watcher
    for (const id of watcher.replaced) this.#checkClass(id)
    watcher.replaced.clear()
    for (const [key, delta] of due) {
      const { node, field } = projection.loaded(key) ?? {}
      if (!node || !field) continue
      if (delta && applyDelta(projection, node.values[field.index] as Slot, delta)) continue
      refreshField(projection, node, field, settled)
    }
  }

  /** Two peers can make objects of different classes with one uuid. The loser's model is let go. */
  #checkClass(id: string): void {
    const node = this.nodes.get(id)
    const layout = this.projection.reader.layoutOf(id)
    if (!node) return
    if (id !== ROOT_ID && layout?.className !== node.type.definition.storedName) {
      for (const slot of release([node])) this.refresh(slot)
    } else if (layout) {
      this.projection.checkLayout(node, layout)
    }
  }

  /** Tells of the objects that a merge has left invalid. */
  #afterMerge(keys: readonly string[]): void {
    const reports = this.problems.signal.hasListeners
    let checked: Set<Node> | undefined
    for (const key of keys) {
      const id = key.slice(0, ID_LENGTH)
      const node = reports ? this.projection.resolve(id) : this.nodes.get(id)
      if (!node?.type.hasRules || checked?.has(node) || !(reports || node.observers?.error))
        continue
      ;(checked ??= new Set()).add(node)
      try {
        const errors = violationsOf(node)
        if (errors.length > 0 && !node.attachedTo) indexLinks(this)
        if (errors.length === 0 || node.attachedTo !== this) continue
        this.report(validationError(node, errors, 'invalid-after-merge'))
        node.observers?.error?.emit(errors)
      } catch (error) {
        this.reportListener(error)
      }
    }
    this.onRemoteSync.emit()
  }
}
