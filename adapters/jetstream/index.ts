import { isPlainObject } from '../../src/schema/json.js'
import { invalidOption } from '../../src/server/options.js'
import type { Protocol } from '../../src/server/protocol.js'
import { Service } from './service.js'

export interface JetstreamOptions {
  /**
   * The classes that the old clients declare, each with the names of its properties. They are shown
   * nothing else. By default they are shown every field whose type their protocol can carry.
   */
  readonly classes?: Readonly<Record<string, readonly string[]>>
  /** How long a session lasts with no message from its client: 600,000 ms by default. */
  readonly sessionTimeout?: number
}

const isNames = (names: unknown): boolean =>
  Array.isArray(names) && names.every((name) => typeof name === 'string')

/** Jetstream's JSON protocol, for the `jetstream` option of `createServer`. */
export function jetstreamProtocol(options: JetstreamOptions = {}): Protocol {
  const { classes, sessionTimeout = 600_000 } = options
  if (classes !== undefined && !(isPlainObject(classes) && Object.values(classes).every(isNames))) {
    throw invalidOption('classes', 'an object such as { Shape: ["x", "y"] }', classes)
  }
  if (typeof sessionTimeout !== 'number' || !(sessionTimeout > 0)) {
    throw invalidOption('sessionTimeout', 'in milliseconds', sessionTimeout)
  }
  return { name: 'jetstream', serve: (host) => new Service(host, { classes, sessionTimeout }) }
}
