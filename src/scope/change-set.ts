import { enqueue } from '../model/delivery.js'
import { Emitter, type Cancel, type ObserveOptions } from '../signal.js'

/** The fate of a group of edits. */
export interface ChangeSet {
  /** A merged change set completes at once. A confirmed one is pending until the server answers. */
  readonly state: 'pending' | 'completed' | 'reverted'
  /** Why it was reverted. */
  readonly error: Error | undefined
  /** Never rejects. */
  readonly settled: Promise<'completed' | 'reverted'>
  /** Calls back once, with the error if it was reverted; at once if it has already ended. */
  observeCompletion(callback: (error: Error | undefined) => void, options?: ObserveOptions): Cancel
}

export class Tracker implements ChangeSet {
  state: ChangeSet['state'] = 'pending'
  error: Error | undefined
  #settled: ChangeSet['settled'] | undefined
  #ended: Emitter<[Error | undefined]> | undefined

  get settled(): ChangeSet['settled'] {
    return (this.#settled ??= new Promise((resolve) => {
      this.observeCompletion((error) => resolve(error ? 'reverted' : 'completed'))
    }))
  }

  observeCompletion(
    callback: (error: Error | undefined) => void,
    options?: ObserveOptions,
  ): Cancel {
    const ended =
      this.state === 'pending'
        ? (this.#ended ??= new Emitter())
        : new Emitter<[Error | undefined]>()
    const cancel = ended.listen(callback, options)
    if (this.state !== 'pending') ended.emit(this.error)
    return cancel
  }

  end(error?: Error): void {
    if (this.state !== 'pending') return
    this.state = error ? 'reverted' : 'completed'
    this.error = error
    const ended = this.#ended
    this.#ended = undefined
    // Queued twice, to come after the observers of the change that is still open.
    if (ended) enqueue(() => enqueue(() => ended.emit(error)))
  }
}
