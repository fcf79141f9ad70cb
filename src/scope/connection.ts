import type * as Y from 'yjs'
import { JetstreamError } from '../errors.js'
import { holdEvents, whenIdle } from '../model/delivery.js'
import { current } from '../model/journal.js'
import { Emitter, type Signal } from '../signal.js'
import type { Engine } from './engine.js'
import { Layer } from './layer.js'
import type { Access, Outcome, Proposal, ScopeLink } from './link.js'
import { anchorSources } from './operations.js'
import { decodeReceipt, decodeSaved, encodeVersioned } from './proposal-format.js'

/** The link through which sessions and local stores reach a scope. */
export class Connection implements ScopeLink {
  readonly onProposal = new Emitter<[Proposal]>()
  readonly onSettled = new Emitter<[string, Outcome]>()
  readonly #engine: Engine
  readonly #inbox: (() => void)[] = []
  #pauses = 0
  #receiving = false

  constructor(engine: Engine) {
    this.#engine = engine
    engine.router.pending.onProposed.listen((layer) => {
      if (!this.onProposal.hasListeners || !this.#layers.includes(layer)) return
      this.onProposal.emit(this.#proposalOf(layer))
    })
  }

  get doc(): Y.Doc {
    return this.#engine.scope.doc
  }

  get access(): Access {
    return this.#engine.router.access
  }

  set access(access: Access) {
    this.#engine.router.access = access
  }

  get hasUnconfirmed(): boolean {
    return this.#layers.some((layer) => layer.kind !== 'gesture' || !layer.open)
  }

  get onUnconfirmedChange(): Signal<[]> {
    return this.#engine.router.pending.onChange
  }

  get #layers(): readonly Layer[] {
    return this.#engine.router.pending.overlay.layers
  }

  pause(): void {
    this.#pauses++
  }

  resume(): void {
    if (this.#pauses === 0) {
      throw new JetstreamError('invalid-operation', 'resumeIncomingMessages() has no pause to end')
    }
    this.#pauses--
    this.#runInbox()
  }

  receive(task: () => void): void {
    this.#inbox.push(task)
    this.#runInbox()
  }

  unconfirmedIds(): string[] {
    return this.#layers.filter((layer) => !layer.open).map((layer) => layer.id)
  }

  proposals(): Proposal[] {
    return this.#layers.filter((layer) => layer.proposed).map((layer) => this.#proposalOf(layer))
  }

  settle(id: string, outcome: Outcome): void {
    if (!this.#layers.some((layer) => layer.id === id)) return
    const { pending } = this.#engine.router
    const placements = outcome.accepted ? decodeReceipt(outcome.receipt) : {}
    this.#engine.intake.changeLayers(() => {
      const layer = this.#layers.find((other) => other.id === id)
      if (!layer) return
      this.onSettled.emit(id, outcome)
      if (outcome.accepted) return pending.accept(layer, placements)
      const { code, errors } = outcome
      const error = new JetstreamError(
        code,
        `The server refused the change: ${errors.join('; ')}`,
        { errors },
      )
      pending.revert(layer, error)
      this.#engine.report(error)
    })
  }

  flushThrottled(): void {
    if (current.journal) whenIdle(() => this.flushThrottled())
    else this.#engine.router.throttle.flush()
  }

  saveUnconfirmed(): { id: string; bytes: Uint8Array }[] {
    const ids = (layers: Iterable<Layer>): string[] => Array.from(layers, (layer) => layer.id)
    return this.#layers
      .filter((layer) => !layer.open)
      .map(({ id, procedure, operations, confirm, waitsFor, needs }) => ({
        id,
        bytes: encodeVersioned({
          procedure,
          operations,
          confirm,
          waitsFor: ids(waitsFor),
          needs: ids(needs),
        }),
      }))
  }

  restoreUnconfirmed(saved: readonly { id: string; bytes: Uint8Array }[]): void {
    const bodies = saved.map(({ id, bytes }) => ({ id, ...decodeSaved(bytes) }))
    this.#engine.intake.changeLayers(() => {
      const known = new Map(this.#layers.map((layer) => [layer.id, layer]))
      for (const { id, operations, procedure, confirm, waitsFor, needs } of bodies) {
        if (known.has(id)) continue
        const layer = Object.assign(new Layer('changeSet', id), {
          procedure,
          confirm,
          atomic: true,
        })
        layer.addOperations(operations)
        for (const other of waitsFor) if (known.has(other)) layer.waitsFor.add(known.get(other)!)
        for (const other of needs) if (known.has(other)) layer.needs.add(known.get(other)!)
        known.set(id, layer)
        this.#engine.router.pending.add(layer)
      }
    })
  }

  withdraw(ids: readonly string[], error: JetstreamError): void {
    this.#engine.intake.changeLayers(() => {
      for (const layer of this.#layers.filter(({ id }) => ids.includes(id))) {
        if (this.#layers.includes(layer)) this.#engine.router.pending.revert(layer, error)
      }
    })
  }

  #proposalOf({ id, procedure, operations }: Layer): Proposal {
    const sources = operations.flatMap(anchorSources)
    const holdsAnchor = (other: Layer): boolean =>
      other.proposed && other.id !== id && sources.some((source) => other.claims.has(source))
    const after =
      sources.length > 0 ? this.#layers.filter(holdsAnchor).map((other) => other.id) : []
    return { id, after, payload: encodeVersioned({ procedure, operations }) }
  }

  #runInbox(): void {
    if (this.#receiving) return
    if (current.journal) return whenIdle(() => this.#runInbox())
    this.#receiving = true
    try {
      while (this.#pauses === 0 && this.#inbox.length > 0) {
        holdEvents(() => this.#engine.intake.together(this.#inbox.shift()!))
      }
    } finally {
      this.#receiving = false
    }
  }
}
