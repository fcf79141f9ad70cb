export type { PersistenceStatus } from './local-copy.js'
export { persist } from './persist.js'
export type { Persistence, PersistOptions } from './persist.js'
