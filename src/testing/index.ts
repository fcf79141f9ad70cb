export type { AcceptanceCase } from './acceptance.js'
export { type MemoryBroker, memoryBroker } from './memory-bus.js'
export { type MemoryStore, memoryStore } from './memory-store.js'
export { type StoreFixture, storeSuite } from './store-suite.js'
