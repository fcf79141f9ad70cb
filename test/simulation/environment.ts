import { model } from 'y-jetstream'
import type { VirtualClock } from 'y-jetstream/testing'
import type { Random } from './random.js'

class Blank extends model('Blank', {}) {}

/**
 * Puts time and randomness under a run's control, and sends `onFault` what would otherwise only be
 * printed or end the process. Returns the function that restores them.
 */
export function takeOver(clock: VirtualClock, random: Random, onFault: (error) => void) {
  const restorers: (() => void)[] = []
  const replace = (holder, key, value) => {
    const original = holder[key]
    holder[key] = value
    restorers.push(() => (holder[key] = original))
  }
  const { clearTimeout } = globalThis
  replace(globalThis, 'setTimeout', (task, delay = 0) => ({ cancel: clock.after(delay, task) }))
  replace(globalThis, 'clearTimeout', (timer) =>
    timer?.cancel ? timer.cancel() : clearTimeout(timer),
  )
  replace(Date, 'now', () => clock.now())
  replace(console, 'error', onFault)
  for (const event of ['uncaughtException', 'unhandledRejection']) {
    process.on(event, onFault)
    restorers.push(() => process.off(event, onFault))
  }

  let draws = 0
  replace(crypto, 'getRandomValues', (array) => {
    draws++
    for (let index = 0; index < array.length; index++) array[index] = random.uint32()
    return array
  })
  // Uuids come from a pool, so the bytes that an earlier run left in it are used up first.
  while (draws === 0) new Blank()

  return () => restorers.forEach((restore) => restore())
}
