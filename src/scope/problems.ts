import type { JetstreamError } from '../errors.js'
import { Emitter } from '../signal.js'

/** A scope's `onError`. It delivers in a microtask, so that reading never runs a program's code. */
export class Problems {
  readonly signal = new Emitter<[JetstreamError]>()
  readonly #told = new Set<string>()

  report(error: JetstreamError): void {
    queueMicrotask(() => {
      if (this.signal.hasListeners) this.signal.emit(error)
      else if (error.code === 'observer-failed') console.error(error)
    })
  }

  /** For what stays in the document, and would be found again at each read. */
  reportOnce(key: string, describe: () => JetstreamError): void {
    if (this.#told.has(key)) return
    this.#told.add(key)
    this.report(describe())
  }
}
