import type { IncomingMessage } from 'node:http'
import { escape } from 'node:querystring'
import { messageOf } from '../../errors.js'
import type { Access } from '../../scope/link.js'
import { Alarm } from '../../sync/clock.js'
import { ACCESS_LEVELS } from '../../sync/messages.js'
import type { Context } from '../context.js'
import type { AuthorizeRequest, Grant } from '../options.js'
import { refusal } from '../refusal.js'

const AUTHORIZE_TIMEOUT = 20_000
const LONGEST_NOTICE = 30_000
// A hook that keeps granting a token about to expire must not cause a storm of refreshes.
const SHORTEST_REFRESH = 100

export interface PermitRequest {
  readonly scopeName: string
  readonly token?: string | undefined
  readonly request?: IncomingMessage | undefined
  readonly params?: AuthorizeRequest['params']
}

export interface PermitEvents {
  /** The token will soon expire. */
  onExpiring(): void
  /** Access was denied, has expired or has changed, or the hook failed. Called at most once. */
  onEnd(reason: Error): void
}

/** What `authorize` says of one client and one scope, for as long as that holds. */
export class Permit {
  /** Null until `authorize` has answered, and after the end. */
  access: Access | null = null
  user: unknown
  readonly scopeName: string
  readonly #context: Context
  readonly #origin: Pick<AuthorizeRequest, 'request' | 'params'>
  readonly #events: PermitEvents
  readonly #expiry: Alarm
  readonly #deadline: Alarm
  #token: string | undefined
  #checking: Promise<void> | undefined
  #stopWaiting: (() => void) | undefined
  #hasEnded = false

  constructor(context: Context, asked: PermitRequest, on: PermitEvents) {
    const { scopeName, token, request, params } = asked
    this.scopeName = scopeName
    this.#context = context
    this.#token = token
    this.#origin = { request, ...(params && { params }) }
    this.#events = on
    this.#expiry = new Alarm(context.clock)
    this.#deadline = new Alarm(context.clock)
  }

  /** Asks `authorize`, with a new token or the last one. Never rejects. */
  check(token?: string): Promise<void> {
    this.#token = token || this.#token
    this.#context.permits.add(this)
    return (this.#checking = this.#checking?.then(() => this.#ask()) ?? this.#ask())
  }

  close(): void {
    this.#hasEnded = true
    this.access = null
    this.#expiry.clear()
    this.#deadline.clear()
    this.#stopWaiting?.()
    this.#context.permits.delete(this)
  }

  #ask(): Promise<void> {
    if (this.#hasEnded) return Promise.resolve(this.close())
    return new Promise((resolve) => {
      const token = this.#token
      this.#stopWaiting = resolve
      this.#deadline.set(AUTHORIZE_TIMEOUT, () => this.#fail(new Error('It did not answer'), token))
      this.#authorize(token).then(resolve, (error) => this.#fail(error, token))
    })
  }

  async #authorize(token: string | undefined): Promise<void> {
    const { authorize } = this.#context
    const { scopeName } = this
    const grant: Grant | false = authorize
      ? await authorize({ token, scopeName, ...this.#origin })
      : { access: 'write' }
    if (this.#hasEnded) return
    this.#deadline.clear()
    if (!grant) return this.#end(refusal('access-denied', 'Access is denied'))
    if (!ACCESS_LEVELS.includes(grant.access)) {
      throw new Error(`It must return false, or { access } with one of ${ACCESS_LEVELS.join(', ')}`)
    }
    if (this.access !== null && this.access !== grant.access) {
      return this.#end(refusal('resync', 'Access has changed'))
    }
    this.access = grant.access
    this.user = grant.user
    this.#watchExpiry(grant.expiresAt)
  }

  #watchExpiry(expiresAt: Grant['expiresAt']): void {
    this.#expiry.clear()
    if (expiresAt === undefined) return
    const now = this.#context.clock.now()
    const left = Number(expiresAt) - now
    // A JWT's `exp` is in seconds, which would end every connection with nothing to say why.
    const isInSeconds = Number(expiresAt) < now / 100 && Number(expiresAt) * 1000 > now
    if (Number.isNaN(left) || isInSeconds)
      throw new Error('expiresAt must be a Date, or milliseconds since 1970')
    const expire = (): void => this.#end(refusal('token-expired', 'The token has expired'))
    if (left <= 0) return expire()
    const notice = Math.min(LONGEST_NOTICE, left / 2)
    if (left - notice < SHORTEST_REFRESH) return this.#expiry.set(left, expire)
    this.#expiry.set(left - notice, () => {
      // A timer cannot wait longer than 24 days, so this one may be early.
      const rest = Number(expiresAt) - this.#context.clock.now()
      if (rest > 2 * LONGEST_NOTICE) return this.#watchExpiry(expiresAt)
      this.#expiry.set(rest, expire)
      this.#events.onExpiring()
    })
  }

  // A hook that throws has a fault or an outage, so the client is asked to try again.
  #fail(error: unknown, token: string | undefined): void {
    if (this.#hasEnded) return
    const forms = token ? [token, escape(token)] : []
    const text = forms.reduce((all, form) => all.replaceAll(form, '[token]'), messageOf(error))
    this.#context.logger.error({ scopeName: this.scopeName, error: text }, 'authorize failed')
    this.#end(refusal('unavailable', 'Access could not be checked'))
  }

  #end(reason: Error): void {
    this.close()
    this.#events.onEnd(reason)
  }
}
