import { setTimeout as sleep } from 'node:timers/promises'
import { join, leave } from './rig.js'

const WARM_UP = 100
const SAMPLES = 300
const PAUSE = 5

function timeEdit([writer, reader], field) {
  return new Promise((resolve) => {
    const cancel = reader.root.observeChange([field], () => {
      resolve(performance.now() - start)
      cancel()
    })
    const start = performance.now()
    writer.root[field]++
  })
}

function summarise(times) {
  const sorted = times.toSorted((a, b) => a - b)
  const at = (share) => sorted[Math.floor(share * sorted.length)]
  return { median: at(0.5), p95: at(0.95) }
}

/** From an assignment to another client's observer, in ms. The two placements take turns. */
export async function measureDelay({ a, b }, field) {
  const pairs = {
    within: [await join(a, `${field} within`), await join(a, `${field} within`)],
    across: [await join(a, `${field} across`), await join(b, `${field} across`)],
  }
  const times = { within: [], across: [] }
  for (let sample = -WARM_UP; sample < SAMPLES; sample++) {
    for (const [placement, pair] of Object.entries(pairs)) {
      const time = await timeEdit(pair, field)
      if (sample >= 0) times[placement].push(time)
      await pair[0].session.saved()
      await sleep(PAUSE)
    }
  }
  await leave(Object.values(pairs))
  return { within: summarise(times.within), across: summarise(times.across) }
}
