import { conflictWorkloads } from './conflicts.js'
import { modelWorkloads, scalingWorkloads } from './models.js'
import { sequenceWorkloads } from './sequences.js'
import { traceWorkloads } from './traces.js'

const groups = {
  Models: modelWorkloads,
  Scaling: scalingWorkloads,
  'Text, lists and conflicts': [...sequenceWorkloads, ...conflictWorkloads, ...traceWorkloads],
}

/** `bench/README.md` describes the members of a workload. */
export const workloads = Object.entries(groups).flatMap(([group, members]) =>
  members.map((workload) => ({ group, folder: 'contenders', ...workload })),
)
