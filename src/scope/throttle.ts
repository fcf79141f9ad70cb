import type { Edit } from '../model/node.js'
import { Layer } from './layer.js'
import { keyOf } from './projection.js'

interface Window {
  readonly timer: ReturnType<typeof setTimeout>
  readonly interval: number
  readonly endsAt: number
  readonly keys: Set<string>
  /** The edits that wait for the window to end. */
  held?: Layer
}

/** Times `.minSyncInterval()`. A write opens a window, and what comes within it waits for its end. */
export class Throttle {
  readonly #windows = new Map<string, Window>()
  readonly #release: (layers: readonly Layer[]) => void

  constructor(release: (layers: readonly Layer[]) => void) {
    this.#release = release
  }

  /** The layer in which these edits must wait, if they must. They are never parted. */
  layerFor(edits: readonly Edit[]): Layer | undefined {
    if (edits.length === 0 || !edits.every((edit) => edit.field.minSyncInterval > 0)) return
    const keys = edits.map(keyOf)
    const window = keys.map((key) => this.#windows.get(key)).find(Boolean)
    if (!window) {
      this.#open(keys, Math.max(...new Set(edits.map((edit) => edit.field.minSyncInterval))))
      return
    }
    for (const key of keys) {
      window.keys.add(key)
      this.#windows.set(key, window)
    }
    if (!window.held?.open) window.held = new Layer('throttle')
    return window.held
  }

  /** Writes all that is held, and forgets the windows. */
  flush(): void {
    this.#end([...new Set(this.#windows.values())], false)
  }

  #open(keys: readonly string[], interval: number): void {
    const timer = setTimeout(() => this.#expire(window), interval)
    const window: Window = { timer, interval, endsAt: Date.now() + interval, keys: new Set(keys) }
    for (const key of keys) this.#windows.set(key, window)
  }

  /** Each release performs every other layer again, so all windows that are due end together. */
  #expire(window: Window): void {
    const now = Date.now()
    const others = window.held?.open ? [...this.#windows.values()] : []
    this.#end([...new Set([window, ...others.filter(({ endsAt }) => endsAt <= now)])], true)
  }

  #end(windows: readonly Window[], reopens: boolean): void {
    const layers: Layer[] = []
    for (const window of windows) {
      clearTimeout(window.timer)
      const due = [...window.keys].filter((key) => this.#windows.get(key) === window)
      for (const key of due) this.#windows.delete(key)
      if (!window.held?.open) continue
      if (reopens && due.length > 0) this.#open(due, window.interval)
      layers.push(window.held)
    }
    if (layers.length > 0) this.#release(layers)
  }
}
