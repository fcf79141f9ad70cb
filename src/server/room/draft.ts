import * as Y from 'yjs'
import { FORMAT_VERSION, readFormat } from '../../document/format.js'
import { newDoc } from '../../document/new-doc.js'
import { Authority } from '../../scope/authority.js'
import type { Outcome } from '../../scope/link.js'
import { mergeUpdates } from '../../sync/merge-updates.js'
import { NO_BYTES } from '../../sync/wire.js'
import type { Schema } from '../rules.js'
import type { LogEntry } from '../store.js'
import { applyEntries, STORED } from './replica.js'

const MOST_BYTES_BEHIND = 256 * 1024

export type Receipts = readonly Uint8Array[]

/** Decides on a change, and writes it only if it accepts. */
export type Ruling = (authority: Authority, receipts: Receipts) => Outcome

function hasNewGuards(authority: Authority): boolean {
  return readFormat(authority.scope.doc) <= FORMAT_VERSION && authority.hasNewGuards
}

/**
 * A private copy of a room's document, made when the first change has to be confirmed. Yjs cannot
 * take a transaction back, so changes are written here, and the copy is thrown away if the store
 * does not take them. Meanwhile the room goes on relaying.
 */
export class Draft {
  readonly #source: Y.Doc
  readonly #schema: Schema | null
  // Every copy writes as one client, since each client id costs a document time for good.
  readonly #clientId: number
  #copy: { doc: Y.Doc; authority: Authority } | undefined
  #behind: LogEntry[] = []
  #bytesBehind = 0
  #written: Uint8Array[] = []

  constructor(source: Y.Doc, clientId: number, schema: Schema | null) {
    this.#source = source
    this.#clientId = clientId
    this.#schema = schema
  }

  /** Takes each update of the room's document. */
  follow(update: Uint8Array): void {
    if (!this.#copy) return
    this.#behind.push({ update })
    this.#bytesBehind += update.length
    if (this.#bytesBehind > MOST_BYTES_BEHIND) this.#catchUp(this.#copy.doc)
  }

  /** Up to date with the room. It may also hold changes that are not stored yet. Needs a schema. */
  open(): Authority {
    if (this.#copy) {
      this.#catchUp(this.#copy.doc)
      return this.#copy.authority
    }
    const doc = newDoc()
    applyEntries(doc, [{ update: Y.encodeStateAsUpdate(this.#source) }])
    doc.clientID = this.#clientId
    doc.on('update', (update: Uint8Array, origin: unknown) => {
      if (origin !== STORED) this.#written.push(update)
    })
    const authority = new Authority({ ...this.#schema!, doc })
    if (hasNewGuards(authority)) authority.guardNewFields()
    this.#copy = { doc, authority }
    return authority
  }

  /** Whether the schema guards fields that the room's document does not yet keep guarded. */
  lacksGuards(): boolean {
    if (!this.#schema) return false
    const authority = new Authority({ ...this.#schema, doc: this.#source })
    const isLacking = hasNewGuards(authority)
    authority.scope.close()
    return isLacking
  }

  /** All that was written since the last call. */
  takeUpdate(): Uint8Array {
    return this.#written.length > 0 ? mergeUpdates(this.#written.splice(0)) : NO_BYTES
  }

  discard(): void {
    this.#copy = undefined
    this.#behind = []
    this.#bytesBehind = 0
    this.#written = []
  }

  #catchUp(doc: Y.Doc): void {
    if (this.#behind.length === 0) return
    this.#bytesBehind = 0
    applyEntries(doc, this.#behind.splice(0))
    // Yjs picks a new id if it is sent its own, as a copy made during an append is.
    doc.clientID = this.#clientId
  }
}
