import {
  applyAwarenessUpdate,
  Awareness,
  encodeAwarenessUpdate,
  removeAwarenessStates,
} from 'y-protocols/awareness'
import type * as Y from 'yjs'
import { type Cancel, Emitter } from '../signal.js'
import type { Message } from './messages.js'

interface Slot {
  awareness: Awareness | undefined
  holders: number
  /** Peers ignore a state unless its clock is above the last that they saw from this client. */
  clock: number
  readonly onCreate: Emitter<[]>
  readonly onLocalUpdate: Emitter<[]>
}

type ClientChanges = Record<'added' | 'updated' | 'removed', number[]>

const FROM_SERVER = Symbol('from the server')
const slots = new WeakMap<Y.Doc, Slot>()

function slotOf(doc: Y.Doc): Slot {
  let slot = slots.get(doc)
  if (!slot) {
    const [onCreate, onLocalUpdate] = [new Emitter<[]>(), new Emitter<[]>()]
    slots.set(doc, (slot = { awareness: undefined, holders: 0, clock: 0, onCreate, onLocalUpdate }))
  }
  return slot
}

function createAwareness(doc: Y.Doc, slot: Slot): Awareness {
  const awareness = new Awareness(doc)
  awareness.meta.get(awareness.clientID)!.clock = slot.clock
  // Its timer alone must not keep a Node process alive, and no option says so.
  const timer = awareness._checkInterval as { unref?(): void }
  timer.unref?.()
  awareness.on('update', ({ added, updated, removed }: ClientChanges) => {
    const changed = [...added, ...updated, ...removed]
    if (changed.includes(awareness.clientID)) slot.onLocalUpdate.emit()
  })
  return awareness
}

/**
 * The one `Awareness` of a scope's document. Sessions carry it, whether they fetched the scope
 * before or after. It exists, and its timer runs, only until every holder has released it.
 */
export function holdAwareness(doc: Y.Doc): { awareness: Awareness; release: Cancel } {
  const slot = slotOf(doc)
  const awareness = (slot.awareness ??= createAwareness(doc, slot))
  if (++slot.holders === 1) slot.onCreate.emit()
  let isHeld = true
  const release = (): void => {
    if (!isHeld) return
    isHeld = false
    if (--slot.holders > 0) return
    awareness.destroy()
    slot.clock = awareness.meta.get(awareness.clientID)!.clock
    slot.awareness = undefined
  }
  return { awareness, release }
}

/** Carries a document's awareness, while it has one, over one open connection. */
export class AwarenessCarrier {
  readonly #slot: Slot
  readonly #cancels: Cancel[]

  constructor(doc: Y.Doc, send: (message: Message) => void) {
    const slot = (this.#slot = slotOf(doc))
    const renew = (): void => {
      const state = slot.awareness?.getLocalState()
      if (state) slot.awareness?.setLocalState(state)
    }
    this.#cancels = [
      slot.onLocalUpdate.listen(() => {
        const awareness = slot.awareness!
        send({ kind: 'presence', update: encodeAwarenessUpdate(awareness, [awareness.clientID]) })
      }),
      slot.onCreate.listen(() => {
        send({ kind: 'query-presence' })
        renew()
      }),
    ]
    renew()
  }

  receive(update: Uint8Array): void {
    if (this.#slot.awareness) applyAwarenessUpdate(this.#slot.awareness, update, FROM_SERVER)
  }

  /** Forgets the peers, and their clocks too, or their unchanged states would not come back. */
  close(): void {
    this.#cancels.forEach((cancel) => cancel())
    const { awareness } = this.#slot
    if (!awareness) return
    const peers = [...awareness.meta.keys()].filter((id) => id !== awareness.clientID)
    removeAwarenessStates(awareness, peers, FROM_SERVER)
    for (const id of peers) awareness.meta.delete(id)
  }
}
