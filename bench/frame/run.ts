// Usage: npm run bench:frame -- --data <folder> [--rounds 5]
//
// Opens a small and a large drawing in the whiteboard, in Chromium, and drags one shape with an
// arrow bound to it in each. Fails if a frame's script misses its targets.
import { readFileSync } from 'node:fs'
import { cpus, loadavg } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { memoryStore } from 'y-jetstream/testing'
import { bundleWhiteboard } from '../../examples/whiteboard/bundle.js'
import { serve } from '../../examples/whiteboard/server.js'
import { launchChromium } from '../../test/browser/chromium.js'

const DRAWINGS = ['system-design-template', 'aws-architecture-icons']
const FRAMES = 60
const SHAPE = [90, 300]
const MOST_MILLISECONDS = 1000 / 60 / 4
const MOST_RATIO = 1.5

const { values } = parseArgs({
  options: { data: { type: 'string' }, rounds: { type: 'string', default: '5' } },
})
const rounds = Number(values.rounds)
if (!values.data || !(rounds >= 1)) {
  console.error('Usage: npm run bench:frame -- --data <folder with drawings/> [--rounds 5]')
  process.exit(2)
}

const quantile = (times, share) =>
  times.toSorted((left, right) => left - right)[Math.floor(times.length * share)]

async function openDrawing(browser, url, name) {
  const page = await browser.newPage()
  page.setDefaultTimeout(120_000)
  await page.addInitScript({ content: readFileSync(new URL('drag.js', import.meta.url), 'utf8') })
  await page.goto(`${url}/?board=${name}`)
  await page.waitForSelector('.mark.saved')
  await page.setInputFiles('[type=file]', join(values.data, 'drawings', `${name}.excalidrawlib`))
  await page.waitForSelector('.notice')
  const elements = await page.locator('[data-item]').count()

  await page.keyboard.press('r')
  await page.mouse.click(...SHAPE)
  await page.keyboard.press('a')
  await page.mouse.move(60, 120)
  await page.mouse.down()
  await page.mouse.move(...SHAPE)
  await page.mouse.up()
  await page.waitForSelector('.mark.saved')
  return { name, page, elements, times: [] }
}

const server = await serve({ files: await bundleWhiteboard(), store: memoryStore(), port: 0 })
const browser = await launchChromium()
try {
  const boards = []
  for (const name of DRAWINGS) boards.push(await openDrawing(browser, server.url, name))
  // The boards take turns, and the first round only warms up.
  for (let round = 0; round <= rounds; round++) {
    for (const { page, times } of boards) {
      const measured = await page.evaluate((drag) => timeDrag(drag), {
        from: SHAPE,
        frames: FRAMES,
      })
      if (round > 0) times.push(...measured)
    }
  }

  console.log(`Chromium ${browser.version()}, ${cpus().length} x ${cpus()[0].model}`)
  console.log(`${rounds * FRAMES} frames each, at a load of ${loadavg()[0].toFixed(1)}`)
  const rows = boards.map(({ name, elements, times }) => {
    const [median, p95] = [0.5, 0.95].map((share) => +quantile(times, share).toFixed(3))
    return { drawing: name, elements, 'median, ms': median, 'p95, ms': p95 }
  })
  console.table(rows)
  const [small, large] = rows.map((row) => row['median, ms'])
  const targets = [
    ['large drawing, ms', large, MOST_MILLISECONDS],
    ['large to small', large / small, MOST_RATIO],
  ]
  for (const [what, value, most] of targets) {
    const verdict = value <= most ? 'met' : 'MISSED'
    console.log(`${what}: ${value.toFixed(2)}, at most ${most.toFixed(2)}: ${verdict}`)
    if (verdict !== 'met') process.exitCode = 1
  }
} finally {
  await browser.close()
  await server.close()
}
