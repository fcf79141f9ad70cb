import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'

// Reads the keystroke recordings of github.com/josephg/editing-traces, by Joseph Gentle (CC BY 4.0)
// and Martin Kleppmann, from `<data folder>/traces/<name>.json.gz`.

const EXTENSION = '.json.gz'

export type Patch = readonly [position: number, deleteCount: number, inserted: string]

export interface TraceStep {
  readonly patches: readonly Patch[]
  readonly agent: number
  /** The earlier steps whose merge the positions refer to. */
  readonly parents: readonly number[]
}

export interface Trace {
  readonly name: string
  /** How many people typed. With one, the steps simply follow each other from an empty text. */
  readonly agents: number
  readonly steps: readonly TraceStep[]
  readonly endContent: string
}

interface TraceFile {
  readonly numAgents?: number
  readonly endContent: string
  readonly txns: readonly (Partial<TraceStep> & Pick<TraceStep, 'patches'>)[]
}

/** A `t.text()` or a `Y.Text`. */
interface Editable {
  insert(position: number, text: string): void
  delete(position: number, count: number): void
}

export function traceNames(dataFolder: string): string[] {
  return readdirSync(join(dataFolder, 'traces'))
    .filter((file) => file.endsWith(EXTENSION))
    .map((file) => file.slice(0, -EXTENSION.length))
    .sort()
}

export function readTrace(dataFolder: string, name: string): Trace {
  const bytes = gunzipSync(readFileSync(join(dataFolder, 'traces', name + EXTENSION)))
  const { numAgents = 1, endContent, txns } = JSON.parse(bytes.toString()) as TraceFile
  const steps = txns.map(({ patches, agent = 0, parents }, index) => ({
    patches,
    agent,
    parents: parents ?? (index === 0 ? [] : [index - 1]),
  }))
  return { name, agents: numAgents, steps, endContent }
}

export function applyPatch(text: Editable, [position, deleteCount, inserted]: Patch): void {
  if (deleteCount > 0) text.delete(position, deleteCount)
  if (inserted) text.insert(position, inserted)
}

/** For each step, how many of each agent's steps its author had seen before it. */
export function seenCounts({ agents, steps }: Trace): number[][] {
  const seen: number[][] = []
  for (const { parents } of steps) {
    const countAfter = (step: number, agent: number): number =>
      seen[step][agent] + (steps[step].agent === agent ? 1 : 0)
    seen.push(
      Array.from({ length: agents }, (_, agent) =>
        Math.max(0, ...parents.map((parent) => countAfter(parent, agent))),
      ),
    )
  }
  return seen
}
