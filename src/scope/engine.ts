import type * as Y from 'yjs'
import type { DocumentChanges } from '../document/changes.js'
import { FORMAT_VERSION, readFormat } from '../document/format.js'
import { describeValue, JetstreamError, messageOf } from '../errors.js'
import { deliver } from '../model/delivery.js'
import { Guests } from '../model/guests.js'
import type { Commit, Edit, Home, Intent, Node, Slot } from '../model/node.js'
import type { ModelField } from '../schema/definition.js'
import { ID_LENGTH } from '../schema/ids.js'
import { isSequence } from '../schema/kinds.js'
import type { Catalog } from './catalog.js'
import { Intake } from './intake.js'
import { Problems } from './problems.js'
import { keyOf, Projection } from './projection.js'
import { Recorder } from './recorder.js'
import { refreshField } from './refresh.js'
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
  readonly guests = new Guests<Node>(this)
  indexed = false
  closed = false
  readonly problems = new Problems()
  readonly projection: Projection
  readonly watcher: Watcher
  readonly recorder: Recorder
  readonly router: Router
  readonly intake: Intake
  #newerFormat: JetstreamError | undefined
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
    this.intake = new Intake(this, this.router.pending)
    this.#checkFormat()
  }

  get home(): Home {
    return this
  }

  get inForeignTransaction(): boolean {
    return this.watcher.hasForeign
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

  loadPlain(node: Node): void {
    this.projection.loadPlain(node)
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

  #checkFormat(): void {
    const format = readFormat(this.scope.doc)
    if (format <= FORMAT_VERSION || this.#newerFormat) return
    const message = `The document is in format ${format}, and this version of y-jetstream writes ${FORMAT_VERSION}. Upgrade it to edit`
    this.report((this.#newerFormat = new JetstreamError('newer-format', message)))
  }

  #takeIn(changes: DocumentChanges, local: boolean): void {
    if (changes.meta) this.#checkFormat()
    for (const key of local ? changes.fields.keys() : []) {
      const id = key.slice(0, ID_LENGTH)
      if (this.projection.reader.isVirtual(id)) this.#unrealized.push(id)
    }
    this.intake.take(changes, local)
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
}
