import type { IncomingMessage } from 'node:http'
import { describeValue, JetstreamError } from '../errors.js'
import { isModelClass } from '../model/model-type.js'
import type { Model } from '../model/model.js'
import { Catalog } from '../scope/catalog.js'
import type { Access } from '../scope/link.js'
import { type Clock, systemClock } from '../sync/clock.js'
import type { Bus } from './bus.js'
import type { Context } from './context.js'
import { type Limits, resolveLimits } from './limits.js'
import { defaultLogger, type Logger } from './logger.js'
import { createMetrics } from './metrics.js'
import type { Rules } from './rules.js'
import type { Store } from './store.js'

export interface AuthorizeRequest {
  readonly token: string | undefined
  readonly scopeName: string
  /** The WebSocket's upgrade request. Undefined if another carrier brought the connection. */
  readonly request: IncomingMessage | undefined
  /** Only from a Jetstream client: the params of its connection, its session and its fetch. */
  readonly params?: Readonly<Record<string, unknown>>
}

export interface Grant<User = unknown> {
  readonly access: Access
  /** Passed to `check` and to procedures. */
  readonly user?: User
  /** Before then, a session is asked for a new token. With none, the connection is closed. */
  readonly expiresAt?: Date | number
}

/** The options that have nothing to do with sockets. */
export interface EngineOptions<Root extends Model = Model, User = unknown> extends Rules<
  Root,
  User
> {
  readonly store: Store
  /** Joins several servers that share one store. */
  readonly bus?: Bus
  /** Returning false refuses the client for good. Throwing makes it try again. */
  readonly authorize?: (
    request: AuthorizeRequest,
  ) => Grant<User> | false | Promise<Grant<User> | false>
  readonly limits?: Partial<Limits>
  /** How long a room stays in memory after its last client has left: 2,000 ms by default. */
  readonly unloadAfter?: number
  readonly logger?: Logger
  readonly clock?: Clock
}

export function invalidOption(name: string, expected: string, value: unknown): JetstreamError {
  const message = `Expected the option ${name} to be ${expected}, got ${describeValue(value)}`
  return new JetstreamError('invalid-argument', message)
}

const LONGEST_TIMEOUT = 3_600_000

export function checkTimeout(timeout: number): void {
  if (Number.isInteger(timeout) && timeout >= 1 && timeout <= LONGEST_TIMEOUT) return
  throw invalidOption('timeout', `from 1 to ${LONGEST_TIMEOUT} milliseconds`, timeout)
}

/** A class that would be mistaken for a function from a scope's name to a model class. */
export function isForeignClass(value: unknown): boolean {
  if (typeof value !== 'function' || isModelClass(value)) return false
  return /^class\b/.test(Function.prototype.toString.call(value))
}

/** Found later, such a fault would only make every client try again for ever. */
export function checkRules({ root, models = [], procedures = {} }: Rules): void {
  if (isForeignClass(root)) {
    throw invalidOption('root', 'a class that this copy of y-jetstream made with model()', root)
  }
  if (!Array.isArray(models) || !models.every(isModelClass)) {
    throw invalidOption('models', 'an array of model classes', models)
  }
  new Catalog(isModelClass(root) ? [root, ...models] : models)
  for (const [name, procedure] of Object.entries(procedures)) {
    if (typeof procedure === 'object' && procedure !== null) continue
    throw invalidOption(`procedures.${name}`, 'an object such as { prepare, run }', procedure)
  }
}

export function createContext<Root extends Model, User>(
  options: EngineOptions<Root, User>,
): Context {
  const { store, bus, unloadAfter = 2000, logger = defaultLogger, clock = systemClock } = options
  if (typeof store?.append !== 'function') {
    throw invalidOption('store', "a store, such as lmdbStore('./data')", store)
  }
  if (bus !== undefined && typeof bus?.subscribe !== 'function') {
    throw invalidOption('bus', 'a bus, such as redisBus(url)', bus)
  }
  if (!(unloadAfter >= 0)) throw invalidOption('unloadAfter', 'in milliseconds', unloadAfter)
  const hooks: [string, unknown][] = [
    ['root', options.root],
    ['authorize', options.authorize],
    ['check', options.check],
    ...(['info', 'warn', 'error'] as const).map((level): [string, unknown] => [
      `logger.${level}`,
      logger[level] ?? null,
    ]),
  ]
  for (const [name, hook] of hooks) {
    if (hook !== undefined && typeof hook !== 'function')
      throw invalidOption(name, 'a function', hook)
  }
  if (!options.root && (options.check ?? options.procedures ?? options.models)) {
    throw invalidOption('root', 'a model class, which models, check and procedures need', undefined)
  }
  // Inside the server, the root's and the user's types no longer matter.
  const rules = options as unknown as Rules
  checkRules(rules)

  return {
    rules,
    authorize: options.authorize,
    store,
    bus,
    limits: resolveLimits(options.limits),
    unloadAfter,
    logger,
    clock,
    metrics: createMetrics(),
    permits: new Set(),
  }
}
