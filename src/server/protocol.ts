import type { IncomingMessage } from 'node:http'
import { decodeUtf8, encodeUtf8 } from 'lib0/string'
import { v4 as uuid } from 'uuid'
import type { WebSocket } from 'ws'
import { type Refusal, refusalOf } from '../scope/authority.js'
import type { Fragment } from '../scope/fragments.js'
import type { Access, Outcome } from '../scope/link.js'
import { linkOf, Scope } from '../scope/scope.js'
import type { Cancel } from '../signal.js'
import { NO_BYTES } from '../sync/wire.js'
import type { Context } from './context.js'
import type { Hub } from './hub.js'
import { Docket, type Filing } from './peer/docket.js'
import { Permit, type PermitRequest } from './peer/permit.js'
import type { Room } from './room/room.js'
import { noSchema } from './rules.js'

/** A second protocol, served beside the server's own. `jetstreamProtocol()` makes one. */
export interface Protocol {
  readonly name: 'jetstream'
  /** @internal */
  serve(host: ProtocolHost): ProtocolService
}

export interface ProtocolService {
  /** The socket's origin has been checked, and its frames are bounded by `limits.messageBytes`. */
  accept(socket: WebSocket, request: IncomingMessage): void
  /** Ends every session. The server then stores what was submitted, and cuts the sockets. */
  close(): void
}

export interface ProtocolHost extends Pick<Context, 'limits' | 'logger' | 'clock' | 'metrics'> {
  /**
   * Asks `authorize`, and then holds the scope's room. Rejects with a `JetstreamError` such as
   * `access-denied`, `invalid-scope-name` or `no-schema`. `onEnd` is called at most once after it
   * has resolved: when access is revoked, expires or changes, or the room is replaced or closed.
   */
  join(request: PermitRequest, onEnd: (reason: Error) => void): Promise<Membership>
}

/** One client's hold on one scope. */
export interface Membership {
  readonly access: Access
  /**
   * What every client sees, read-only and shared by all members: read it with `toFragments`, and
   * follow it with `onChanges`. A confirmed change appears only once it is stored.
   */
  readonly scope: Scope
  /** Decides a change as it would a proposal, in order. It resolves once `scope` shows it. */
  submit(change: ForeignChange): Promise<Outcome>
  readonly leave: Cancel
}

export interface ForeignChange {
  /** At most 64 ASCII characters. A change with the same id is applied once. */
  readonly id?: string
  readonly procedure?: string | null
  /** The size of its message. */
  readonly bytes: number
  readonly stage: Stage
  /** If the whole is refused, each of these is tried alone, before any later change. */
  readonly parts?: readonly Stage[]
}

/**
 * Gives the fragments to apply, or edits the scope itself. It is called inside the change set, with
 * the scope as it then stands, and perhaps more than once. Throw to refuse.
 */
export type Stage = (scope: Scope) => readonly Fragment[] | void

const views = new WeakMap<Room, Scope>()

function viewOf(room: Room): Scope {
  if (!room.schema) throw noSchema(room.name)
  let view = views.get(room)
  if (!view) {
    const scope = (view = new Scope({ ...room.schema, doc: room.doc }))
    linkOf(scope).access = 'read'
    views.set(room, scope)
    room.onEnd.listen(() => queueMicrotask(() => scope.close()))
  }
  return view
}

function filingOf(change: ForeignChange): Filing {
  const { id = uuid(), procedure = null, bytes, parts = [] } = change
  return {
    id,
    after: [],
    bytes,
    procedure: () => procedure,
    apply(authority, _, review) {
      const attempt = (stage: Stage): Refusal | null => {
        try {
          authority.edit((staged) => {
            const fragments = stage(authority.scope)
            if (fragments) authority.scope.applySyncFragments(fragments, { strict: true })
            review({ procedure, draft: () => staged.draft() })
          })
          return null
        } catch (error) {
          return refusalOf(error)
        }
      }
      const refusal = attempt(change.stage)
      if (!refusal) return { accepted: true, receipt: NO_BYTES }
      if (parts.length <= 1) return refusal
      return { accepted: true, receipt: encodeUtf8(JSON.stringify(parts.map(attempt))) }
    },
  }
}

/** What became of each of a change's `parts`: its refusal, or null. */
export function refusalsOfParts(outcome: Outcome, parts: number): (Refusal | null)[] {
  if (outcome.accepted && outcome.receipt.length > 0) {
    return JSON.parse(decodeUtf8(outcome.receipt)) as (Refusal | null)[]
  }
  return new Array<Refusal | null>(parts).fill(outcome.accepted ? null : outcome)
}

async function join(
  hub: Hub,
  request: PermitRequest,
  onEnd: (reason: Error) => void,
): Promise<Membership> {
  const cleanups: Cancel[] = []
  const leave = (): void => cleanups.splice(0).forEach((cleanup) => cleanup())
  let ending: Error | undefined
  let hasJoined = false
  const end = (reason: Error): void => {
    ending = reason
    leave()
    if (hasJoined) onEnd(reason)
  }

  hub.rooms.checkName(request.scopeName)
  const permit = new Permit(hub.context, request, { onEnd: end, onExpiring: () => {} })
  cleanups.push(() => permit.close())
  try {
    await permit.check()
    if (ending) throw ending
    const { room, release } = await hub.hold(request.scopeName)
    cleanups.push(release, room.onEnd.listen(end))
    if (hub.context.bus) await room.replica.catchUp()
    if (permit.access === null) throw ending!
    const docket = new Docket(room, permit, hub.context)
    const scope = viewOf(room)
    hasJoined = true
    return {
      access: permit.access,
      scope,
      submit: (change) => docket.file(filingOf(change)),
      leave,
    }
  } catch (error) {
    leave()
    throw error
  }
}

export function protocolHost(hub: Hub): ProtocolHost {
  const { limits, logger, clock, metrics } = hub.context
  return { limits, logger, clock, metrics, join: (request, onEnd) => join(hub, request, onEnd) }
}
