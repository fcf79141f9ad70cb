import type * as Y from 'yjs'
import { JetstreamError, messageOf } from '../errors.js'
import type { ModelClass } from '../model/define.js'
import { holdEvents } from '../model/delivery.js'
import { hasComputedDefault } from '../model/values.js'
import { revise } from '../model/write.js'
import type { ModelField } from '../schema/definition.js'
import { CellCache } from './cells.js'
import { draftOf, type Draft } from './draft.js'
import type { Engine } from './engine.js'
import { runSynchronously, writeWith } from './grouping.js'
import type { Outcome } from './link.js'
import { rebind, type Placements } from './operations.js'
import { Performance } from './perform.js'
import { decodeProposal, decodeReceipt, encodeVersioned } from './proposal-format.js'
import { refreshField } from './refresh.js'
import { engineOf, Scope } from './scope.js'

export type Refusal = Extract<Outcome, { accepted: false }>

/** A change that is staged in the server's scope, and not yet written. */
export interface Staged {
  readonly procedure: string | null
  /** Describes it as it now stands, with whatever was edited since. */
  draft(): Draft
}

export interface AuthorityOptions {
  readonly name: string
  readonly doc: Y.Doc
  readonly root: ModelClass
  readonly models?: readonly ModelClass[]
}

export function refusalOf(error: unknown): Refusal {
  const known = error instanceof JetstreamError
  return {
    accepted: false,
    code: known ? error.code : 'refused',
    errors: known ? error.errors : [messageOf(error)],
  }
}

/** The server's view of a document. It alone writes guarded fields. */
export class Authority {
  readonly scope: Scope
  readonly #engine: Engine

  constructor(options: AuthorityOptions) {
    this.scope = new Scope(options)
    this.#engine = engineOf(this.scope)
    this.#engine.router.committer.isAuthority = true
  }

  /**
   * Stages a proposal and calls `review`, which may edit further, or throw to refuse. If all is
   * then valid, it is written as one transaction. `receipts` are those of the proposals that it follows.
   */
  apply(
    payload: Uint8Array,
    receipts: Iterable<Uint8Array>,
    review: (staged: Staged) => unknown,
  ): Outcome {
    const engine = this.#engine
    const performance = new Performance(engine, new CellCache(engine.projection.reader), new Map())
    let placements: Placements = {}
    try {
      const { procedure, operations } = decodeProposal(payload)
      for (const receipt of receipts) rebind(operations, decodeReceipt(receipt))
      writeWith(
        engine,
        {
          onWritten: ({ clocks }) =>
            (placements = performance.placements(this.scope.doc.clientID, clocks)),
        },
        () => {
          performance.checkExpectations(operations)
          performance.run(operations, false)
          runSynchronously(() => review({ procedure, draft: () => draftOf(engine, 0) }))
        },
      )
    } catch (error) {
      return refusalOf(error)
    }
    return { accepted: true, receipt: encodeVersioned({ placements }) }
  }

  /** Makes a change of the server's own, as one transaction. It throws what `change` throws. */
  edit(change: (staged: Staged) => unknown): void {
    const engine = this.#engine
    writeWith(engine, {}, () =>
      runSynchronously(() => change({ procedure: null, draft: () => draftOf(engine, 0) })),
    )
  }

  /** Whether `guardNewFields` has anything to write. */
  get hasNewGuards(): boolean {
    return this.#newGuards().length > 0
  }

  /**
   * Moves the values of fields that the schema guards for the first time, and marks those fields.
   * Call it before a document takes any client's update: until then, unguarded values are trusted.
   */
  guardNewFields(): void {
    const guards = this.#newGuards()
    if (guards.length === 0) return
    const { projection, watcher, router } = this.#engine
    const { reader } = projection
    const { writer } = router.committer
    holdEvents(() =>
      watcher.transact(() => {
        for (const { mark } of guards) reader.guarded.set(mark, true)
        // Peers may each work out a computed default differently, so the server's is stored.
        if (guards.some(({ field }) => hasComputedDefault(field))) writer.begin()
        for (const id of reader.objects.keys()) {
          const className = reader.layoutOf(id)?.className
          for (const { field } of guards.filter((guard) => guard.className === className)) {
            if (!writer.moveToGuarded(id, field, hasComputedDefault(field))) continue
            const node = this.#engine.nodes.get(id)
            if (node) revise(() => refreshField(projection, node, field, true))
          }
        }
      }),
    )
  }

  #newGuards(): { className: string; field: ModelField; mark: string }[] {
    const { catalog, projection } = this.#engine
    return [...catalog.byStoredName].flatMap(([className, { definition }]) =>
      definition.synced
        .filter((field) => field.guarded)
        .map((field) => ({ className, field, mark: `$${className}${field.suffix}` }))
        .filter(({ mark }) => !projection.reader.guarded.has(mark)),
    )
  }
}
