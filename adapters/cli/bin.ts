#!/usr/bin/env node
import { run } from './program.js'

const interruption = new AbortController()

// A reader such as `head` may leave early, and that is no failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE')
    console.error(`y-jetstream: Cannot write the output: ${error.message}`)
  process.exit(error.code === 'EPIPE' ? 0 : 1)
})

/** Until a command asks for this, a signal ends the process at once. So does a second one. */
function untilStopped(): AbortSignal {
  const stop = (): void => {
    process.off('SIGINT', stop).off('SIGTERM', stop)
    interruption.abort()
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)
  return interruption.signal
}

const { stdout, stderr, env } = process
const surroundings = { stdout, stderr, env, untilStopped, stdin: () => process.stdin }
const exitCode = await run(process.argv.slice(2), surroundings)
// A schema module may have left timers or connections open, so the exit is explicit.
await Promise.all([stdout, stderr].map((stream) => new Promise((done) => stream.write('', done))))
process.exit(exitCode)
