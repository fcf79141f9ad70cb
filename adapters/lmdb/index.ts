import { describeValue, JetstreamError } from '../../src/errors.js'
import type { Store } from '../../src/server/store.js'
import { LmdbStore } from './store.js'

/**
 * An embedded store in the folder at `path`, which is created if need be. Other processes can open
 * the same folder at the same time.
 */
export function lmdbStore(path: string): Store {
  if (typeof path !== 'string' || path === '') {
    const message = `lmdbStore expected the path of a folder, got ${describeValue(path)}`
    throw new JetstreamError('invalid-argument', message)
  }
  return new LmdbStore(path)
}
