import { Violation } from '../reading.js'
import type { Feature, World } from '../world.js'

const REFUSALS = [
  'conflict',
  'refused',
  'check-failed',
  'validation-failed',
  'ownership-cycle',
  'duplicate-uuid',
]
const OF_ANOTHER_SCHEMA = ['unknown-class', 'unknown-field']

/** Peers that behave well hear of refusals, invalid merges and other schemas, and of nothing else. */
export const errors = (world: World): Feature => ({
  outcomes: ['invalid-after-merge', 'conflict', 'refused', 'unknown-class', 'unknown-field'],
  join({ name, scope, session, traits }) {
    const complain = ({ code, message, cause }) =>
      world.faults.push(cause ?? new Violation(`no ${code} error`, `${name} was told: ${message}`))
    session.onError.listen((error) => error.code !== 'document-replaced' && complain(error))
    // A listener makes a scope validate, and so read, whatever peers change.
    if (traits.lazy) return
    scope.onError.listen((error) => {
      world.count(error.code)
      const isMixed = world.peers.some((peer) => peer.traits.schema.version === 1)
      const fair = ['invalid-after-merge', ...REFUSALS, ...(isMixed ? OF_ANOTHER_SCHEMA : [])]
      if (!fair.includes(error.code)) complain(error)
    })
  },
})
