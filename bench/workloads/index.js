const GROUPS = {
  './models.js': 'Models',
  './scaling.js': 'Scaling',
  './servers.js': 'Servers',
  './drawings.js': 'Drawings',
  './traces.js': 'Editing traces',
  './sequences.js': 'Text and lists',
  './conflicts.js': 'Many writers',
}

/** `bench/README.md` describes the members of a workload. */
export async function workloadsIn(file) {
  const defaults = { file, group: GROUPS[file], folder: 'contenders', seconds: 11 }
  return (await import(file)).workloads.map((workload) => ({ ...defaults, ...workload }))
}

export async function allWorkloads() {
  return (await Promise.all(Object.keys(GROUPS).map(workloadsIn))).flat()
}
