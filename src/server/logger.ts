type Log = (details: Record<string, unknown>, message: string) => void

/** A pino logger fits. Messages are fixed texts; what came from a client is in the details. */
export interface Logger {
  /** A connection was refused. */
  readonly info: Log
  /** The store failed, and will be tried again. */
  readonly warn: Log
  /** A hook threw, or a room could not be served. */
  readonly error: Log
}

const printProblem: Log = (details, message) =>
  console.error(`y-jetstream: ${message} ${JSON.stringify(details)}`)

export const defaultLogger: Logger = { info: () => {}, warn: printProblem, error: printProblem }
