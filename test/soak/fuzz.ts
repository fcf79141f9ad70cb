import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'

// The frames are sent in a child process, so that a hang or a full heap is seen from outside.

const HEAP_MIB = 256
const RESIDENT_MIB = 512
const FRAME_MS = 1000
const ROUND_SECONDS = 60

const { values: options } = parseArgs({
  options: {
    frames: { type: 'string', default: '100000' },
    seed: { type: 'string', default: '1' },
  },
})
const [frames, firstSeed] = [Number(options.frames), Number(options.seed)]
assert(frames >= 1 && firstSeed >= 0, 'Usage: npm run soak:fuzz -- [--frames 100000] [--seed 1]')

async function send(): Promise<void> {
  const { FRAMES_PER_ROUND, fuzzRound } = await import('../fuzz/round.js')
  const tally = { outcomes: {}, slowestMs: 0 }
  const residentMib = () => Math.ceil(process.resourceUsage().maxRSS / 1024)
  let sent = 0
  for (let seed = firstSeed; sent < frames; seed++, sent += FRAMES_PER_ROUND) {
    await new Promise((resolve) => process.send!(seed, resolve))
    await fuzzRound(seed, tally)
    assert(tally.slowestMs <= FRAME_MS, `A frame of seed ${seed} took ${tally.slowestMs} ms`)
    assert(residentMib() <= RESIDENT_MIB, `Seed ${seed} took ${residentMib()} MiB`)
  }
  console.table(tally.outcomes)
  console.log(
    `${sent} frames caused no crash, hang or change to guarded data, in ${Math.round(process.uptime())} s.`,
    `The slowest took ${Math.ceil(tally.slowestMs)} ms of processor time (at most ${FRAME_MS}),`,
    `and memory peaked at ${residentMib()} MiB (at most ${RESIDENT_MIB}).`,
  )
  process.disconnect()
}

function watch(): void {
  const execArgv = [...process.execArgv, `--max-old-space-size=${HEAP_MIB}`]
  const child = fork(fileURLToPath(import.meta.url), process.argv.slice(2), { execArgv })
  let seed: unknown = firstSeed
  const watchdog = setTimeout(() => {
    console.error(`Seed ${seed} has run for ${ROUND_SECONDS} s`)
    child.kill('SIGKILL')
  }, ROUND_SECONDS * 1000)
  child.on('message', (next) => {
    seed = next
    watchdog.refresh()
  })
  child.on('exit', (code) => {
    clearTimeout(watchdog)
    if (code !== 0) console.error(`Failed at seed ${seed}`)
    process.exitCode = code ?? 1
  })
}

if (process.env.FUZZ_SENDER) {
  await send()
} else {
  process.env.FUZZ_SENDER = '1'
  watch()
}
