/** Where an error happened, as far as that is known. */
export interface ErrorDetails {
  readonly className?: string
  readonly field?: string
  readonly uuid?: string
  /** One message for each rule that failed. */
  readonly errors?: readonly string[]
  readonly cause?: unknown
}

/** Every error of this package. Branch on `code`, which is stable; `message` is for people. */
export class JetstreamError extends Error {
  override readonly name: string = 'JetstreamError'
  readonly code: string
  readonly className: string | undefined
  readonly field: string | undefined
  readonly uuid: string | undefined
  readonly errors: readonly string[]

  constructor(code: string, message: string, details: ErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined)
    this.code = code
    this.className = details.className
    this.field = details.field
    this.uuid = details.uuid
    this.errors = details.errors ?? [message]
  }
}

const SHOWN_CHARACTERS = 60

/** Names a value for an error message: short, quoted, and on one line. */
export function describeValue(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return value.length > SHOWN_CHARACTERS
        ? `${JSON.stringify(value.slice(0, SHOWN_CHARACTERS))}...`
        : JSON.stringify(value)
    case 'bigint':
      return `the bigint ${value}`
    case 'function':
    case 'symbol':
      return `a ${typeof value}`
    case 'object':
      return value === null ? 'null' : describeObject(value)
    default:
      return String(value)
  }
}

function describeObject(value: object): string {
  if (Array.isArray(value)) return 'an array'
  if (value instanceof Date && Number.isNaN(value.getTime())) return 'an invalid Date'
  const name: unknown = (Object.getPrototypeOf(value) as object | null)?.constructor?.name
  return typeof name === 'string' && name !== '' && name !== 'Object'
    ? `an instance of ${name}`
    : 'an object'
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
