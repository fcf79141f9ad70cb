export { persist } from './persistence.js'
export type { Persistence, PersistenceStatus, PersistOptions } from './persistence.js'
