/** True when the wait is over, false while it goes on, or the error that ends it. */
type Condition = () => boolean | Error

interface Waiter {
  readonly condition: Condition
  readonly resolve: () => void
  readonly reject: (error: Error) => void
}

/** Promises that wait on conditions, which their owner asks to have looked at again. */
export class Waiters {
  readonly #waiting = new Set<Waiter>()
  #isReviewDue = false

  add(condition: Condition): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter = { condition, resolve, reject }
      this.#waiting.add(waiter)
      this.#check(waiter)
    })
  }

  /** Looks once the present change is complete, so that no condition sees half of it. */
  review(): void {
    if (this.#isReviewDue || this.#waiting.size === 0) return
    this.#isReviewDue = true
    queueMicrotask(() => {
      this.#isReviewDue = false
      for (const waiter of this.#waiting) this.#check(waiter)
    })
  }

  /** Ends every wait that is not already over. */
  rejectAll(error: Error): void {
    for (const waiter of this.#waiting) {
      this.#check(waiter)
      waiter.reject(error)
    }
    this.#waiting.clear()
  }

  #check(waiter: Waiter): void {
    const result = waiter.condition()
    if (result === false) return
    this.#waiting.delete(waiter)
    if (result === true) waiter.resolve()
    else waiter.reject(result)
  }
}
