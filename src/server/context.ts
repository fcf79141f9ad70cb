import type { Clock } from '../sync/clock.js'
import type { Bus } from './bus.js'
import type { Limits } from './limits.js'
import type { Logger } from './logger.js'
import type { Metrics } from './metrics.js'
import type { EngineOptions } from './options.js'
import type { Rules } from './rules.js'
import type { Store } from './store.js'

/** What all the parts of one server share. */
export interface Context {
  readonly rules: Rules
  readonly authorize: EngineOptions['authorize']
  readonly store: Store
  readonly bus: Bus | undefined
  readonly limits: Limits
  readonly unloadAfter: number
  readonly logger: Logger
  readonly clock: Clock
  readonly metrics: Metrics
  /** Every client's standing with `authorize`, whichever protocol it speaks. */
  readonly permits: Set<{ readonly scopeName: string; check(): Promise<void> }>
}
