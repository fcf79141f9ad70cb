/** MurmurHash3's finaliser. */
function mix(bits: number): number {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b)
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
  return (bits ^ (bits >>> 16)) >>> 0
}

export class Random {
  #state: number

  constructor(seed: number) {
    this.#state = mix(seed)
  }

  uint32(): number {
    return mix((this.#state = (this.#state + 0x9e3779b9) | 0))
  }

  below(count: number): number {
    return Math.floor((this.uint32() / 2 ** 32) * count)
  }

  chance(probability: number): boolean {
    return this.uint32() < probability * 2 ** 32
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]
  }

  /** Picks the same item when others are taken away, so that a failure survives shrinking. */
  pickByName<T>(items: Iterable<T>, nameOf: (item: T) => string): T | undefined {
    const salt = this.uint32()
    let best: T | undefined
    let highest = -1
    for (const item of items) {
      let rank = salt
      for (const character of nameOf(item)) rank = mix(rank + character.charCodeAt(0))
      if (rank > highest) [best, highest] = [item, rank]
    }
    return best
  }
}
