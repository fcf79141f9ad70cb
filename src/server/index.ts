export type { Bus, BusSubscriber } from './bus.js'
export { createServer, type Server, type ServerOptions } from './create-server.js'
export type { Limits } from './limits.js'
export type { Logger } from './logger.js'
export type { Metrics } from './metrics.js'
export type { AuthorizeRequest, Grant } from './options.js'
export type { Protocol } from './protocol.js'
export type { Procedure } from './rules.js'
export type {
  Append,
  LogCursor,
  LogEntry,
  Replacement,
  RoomHead,
  Snapshot,
  Store,
  StoredRoom,
} from './store.js'
export type { Compaction } from './stored-room.js'
