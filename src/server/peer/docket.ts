import { describeValue, JetstreamError, messageOf } from '../../errors.js'
import { type Authority, type Refusal, refusalOf, type Staged } from '../../scope/authority.js'
import type { Fragment } from '../../scope/fragments.js'
import type { Outcome, Proposal } from '../../scope/link.js'
import { decodeProposal } from '../../scope/proposal-format.js'
import type { Scope } from '../../scope/scope.js'
import type { Context } from '../context.js'
import { refusal } from '../refusal.js'
import { receiptsOf } from '../room/confirmer.js'
import type { Receipts } from '../room/draft.js'
import type { Room } from '../room/room.js'
import { callSynchronously, noSchema, type Procedure } from '../rules.js'
import type { Permit } from './permit.js'

/** A client's change set, in whichever protocol it came. */
export interface Filing {
  readonly id: string
  readonly after: readonly string[]
  readonly bytes: number
  readonly procedure: () => string | null
  /** Stages it and calls `review`, then writes it unless that threw. */
  apply(authority: Authority, receipts: Receipts, review: (staged: Staged) => void): Outcome
}

export function proposalFiling({ id, after, payload }: Proposal): Filing {
  return {
    id,
    after,
    bytes: payload.length,
    procedure: () => decodeProposal(payload).procedure,
    apply: (authority, receipts, review) => authority.apply(payload, receipts, review),
  }
}

type Prepared = { readonly accepted: true; readonly data: unknown } | Refusal

const NO_DATA: Prepared = { accepted: true, data: undefined }
const PREVIEWED = new Error('Ends a preview')

// A client that reconnects finds its proposal still being decided, and does not prepare it again.
const inProgress = new WeakMap<Room, Map<string, Promise<Outcome>>>()

/** Takes one client's change sets to its room in order, under the server's rules. */
export class Docket {
  readonly #room: Room
  readonly #permit: Permit
  readonly #context: Context
  /** Resolves when every earlier filing is in the room's queue. Unset if they already are. */
  #line: Promise<unknown> | undefined

  constructor(room: Room, permit: Permit, context: Context) {
    this.#room = room
    this.#permit = permit
    this.#context = context
  }

  /** Resolves once the outcome is stored. Rejects if the room or the permit ends first. */
  async file(filing: Filing): Promise<Outcome> {
    this.#checkPermit()
    if (!this.#room.schema) return refusalOf(noSchema(this.#room.name))
    if (this.#permit.access === 'read') {
      return refusalOf(new JetstreamError('read-only', 'This client may only read'))
    }
    const procedure = this.#preparingProcedure(filing)
    if (!procedure && !this.#line) return this.#submit(filing, NO_DATA, this.#permit.user)

    let outcome: Promise<Outcome> | undefined
    const line = (this.#line = Promise.resolve(this.#line).then(async () => {
      this.#checkPermit()
      if (procedure) await (outcome = this.#prepareOnce(filing, procedure))
      else outcome = this.#submit(filing, NO_DATA, this.#permit.user)
    }))
    await line
    if (this.#line === line) this.#line = undefined
    return outcome!
  }

  #checkPermit(): void {
    if (this.#permit.access === null) throw refusal('unavailable', 'The connection has ended')
  }

  #procedureNamed(name: string): Procedure {
    const { procedures = {} } = this.#context.rules
    if (Object.hasOwn(procedures, name)) return procedures[name]
    const message = `The server has no procedure ${describeValue(name)}`
    throw new JetstreamError('unknown-procedure', message)
  }

  #preparingProcedure(filing: Filing): Procedure | null {
    if (!this.#context.rules.procedures) return null
    try {
      const name = filing.procedure()
      const procedure = name === null ? null : this.#procedureNamed(name)
      return procedure?.prepare ? procedure : null
    } catch {
      // It is refused for the same reason when it is applied.
      return null
    }
  }

  #prepareOnce(filing: Filing, procedure: Procedure): Promise<Outcome> {
    const running = inProgress.get(this.#room) ?? new Map<string, Promise<Outcome>>()
    inProgress.set(this.#room, running)
    const { user } = this.#permit
    const outcome =
      running.get(filing.id) ??
      this.#prepare(filing, procedure, user)
        .then((prepared) => this.#submit(filing, prepared, user))
        .finally(() => running.delete(filing.id))
    running.set(filing.id, outcome)
    return outcome
  }

  async #prepare(filing: Filing, procedure: Procedure, user: unknown): Promise<Prepared> {
    const { name, confirmer, replica, relay, draft } = this.#room
    await confirmer.flush()
    const verdicts = await replica.verdicts([filing.id, ...filing.after])
    if (verdicts.has(filing.id)) return NO_DATA
    if (this.#context.bus) await replica.catchUp()

    relay.takeIn()
    let fragments: Fragment[] | undefined
    const previewed = filing.apply(draft.open(), receiptsOf(filing.after, verdicts), (staged) => {
      fragments = meetConstraints(staged, procedure)
      throw PREVIEWED
    })
    if (!fragments) return previewed as Refusal
    try {
      const call = { scopeName: name, fragments, user, proposalId: filing.id }
      return { accepted: true, data: await procedure.prepare!(call) }
    } catch (error) {
      return refusalOf(error)
    }
  }

  #submit(filing: Filing, prepared: Prepared, user: unknown): Promise<Outcome> {
    const { id, after } = filing
    return this.#room.confirmer.submit({
      id,
      after,
      kind: 'proposal',
      decide: (authority, receipts) => {
        if (!prepared.accepted) return prepared
        const tooLarge = this.#room.admission.sizeProblem(filing.bytes)
        if (tooLarge) return refusalOf(tooLarge)
        return filing.apply(authority, receipts, (staged) =>
          this.#review(authority.scope, staged, user, prepared.data),
        )
      },
    })
  }

  #review(scope: Scope, staged: Staged, user: unknown, data: unknown): void {
    if (staged.procedure !== null) {
      const procedure = this.#procedureNamed(staged.procedure)
      const fragments = meetConstraints(staged, procedure)
      if (procedure.run)
        callSynchronously(procedure.run.bind(procedure), { scope, fragments, user, data })
    }
    const errors = this.#check(scope, staged, user)
    if (errors.length > 0) throw new JetstreamError('check-failed', errors.join('; '), { errors })
  }

  // A fault in `check` refuses the change, and what it threw is for the log and not the client.
  #check(scope: Scope, staged: Staged, user: unknown): string[] {
    const { rules, logger } = this.#context
    if (!rules.check) return []
    const { fragments } = staged.draft()
    try {
      const errors: unknown = rules.check({ scope, fragments, user, procedure: staged.procedure })
      if (errors === undefined || Array.isArray(errors)) return (errors ?? []).map(String)
      if (errors instanceof Promise) errors.catch(() => {})
      throw new Error(`It must return an array of errors at once, not ${describeValue(errors)}`)
    } catch (error) {
      logger.error({ scopeName: scope.name, error: messageOf(error) }, 'check failed')
      throw new JetstreamError('server-error', 'The server could not check this change')
    }
  }
}

function meetConstraints(staged: Staged, { constraints }: Procedure): Fragment[] {
  const draft = staged.draft()
  const errors = constraints ? draft.unmet(constraints) : []
  if (errors.length > 0)
    throw new JetstreamError('constraint-failed', errors.join('; '), { errors })
  return draft.fragments
}
