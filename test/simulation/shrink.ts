import { Violation } from './reading.js'
import { type Run, run } from './run.js'

/** Takes out steps, in ever smaller pieces, for as long as the run fails in the same way. */
export async function shrink(failed: Run): Promise<Run> {
  let best = failed
  // The story has a line for the peers, and one for each step that was reached.
  let steps = failed.steps.slice(0, failed.story.length - 1)
  for (let size = Math.ceil(steps.length / 4); size > 0;) {
    const before = steps.length
    for (let end = steps.length; end > 0; end -= size) {
      const fewer = [...steps.slice(0, Math.max(0, end - size)), ...steps.slice(end)]
      const tried = await run(failed.seed, fewer)
      if (tried.failure?.kind === failed.failure!.kind) [best, steps] = [tried, fewer]
    }
    if (size > 1 || steps.length === before) size >>= 1
  }
  return best
}

export function report({ seed, story, failure }: Run): string {
  const { error } = failure!
  return [
    `Seed ${seed} failed. ${error instanceof Violation ? error.message : error.stack}`,
    ...story.map((line) => `  ${line}`),
    `  Run it again with: npm run soak:simulate -- ${seed} ${seed}`,
  ].join('\n')
}
