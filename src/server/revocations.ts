import type { Context } from './context.js'
import { Topic } from './news.js'

const EVERY_SCOPE = ''
const MOST_UNHEARD = 1000

/**
 * Tells the other servers to ask `authorize` again. The store has no record of that, so both ends
 * make up for an outage: the sender repeats what did not go out, and a listener checks everybody.
 */
export class Revocations {
  readonly #topic: Topic
  /** For each scope, how many announcements the bus has yet to hand back. */
  readonly #unheard = new Map<string, number>()

  constructor(context: Context, reauthorize: (scopeName: string | undefined) => void) {
    this.#topic = new Topic('servers', context, {
      onNews(news) {
        if (news.kind === 'reauthorize') reauthorize(news.scopeName || undefined)
      },
      onEcho: (news) => {
        if (news.kind === 'reauthorize') this.#count(news.scopeName, -1)
      },
      onSubscribed: () => {
        reauthorize(undefined)
        const names = [...this.#unheard.keys()]
        this.#unheard.clear()
        for (const name of names) this.announce(name)
      },
    })
  }

  announce(scopeName = EVERY_SCOPE): void {
    this.#count(this.#unheard.size < MOST_UNHEARD ? scopeName : EVERY_SCOPE, 1)
    this.#topic.publish({ kind: 'reauthorize', scopeName })
  }

  close(): void {
    this.#topic.close()
  }

  #count(scopeName: string, change: number): void {
    const count = (this.#unheard.get(scopeName) ?? 0) + change
    if (count > 0) this.#unheard.set(scopeName, count)
    else this.#unheard.delete(scopeName)
  }
}
