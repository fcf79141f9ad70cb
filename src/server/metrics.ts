const METRICS = {
  connections: ['connections', 'Open connections'],
  rooms: ['rooms', 'Rooms in memory'],
  failingStoreCalls: ['failing_store_calls', 'Store calls that have failed, and are being retried'],
  messages: ['messages_total', 'Messages received'],
  receivedBytes: ['received_bytes_total', 'Bytes received'],
  sentBytes: ['sent_bytes_total', 'Bytes sent'],
  updates: ['updates_total', 'Updates taken from clients'],
  acceptedProposals: ['accepted_proposals_total', 'Change sets accepted'],
  refusedProposals: ['refused_proposals_total', 'Change sets refused'],
  refusedConnections: ['refused_connections_total', 'Connections ended for a cause'],
  roomLoads: ['room_loads_total', 'Rooms read from the store'],
  appends: ['appends_total', 'Appends to the store'],
  conflicts: ['conflicts_total', 'Appends that another server got ahead of'],
  snapshots: ['snapshots_total', 'Snapshots written'],
  storeErrors: ['store_errors_total', 'Store calls that failed'],
} as const

/** `connections`, `rooms` and `failingStoreCalls` are levels. The rest count from the start. */
export type Metrics = Record<keyof typeof METRICS, number>

export function createMetrics(): Metrics {
  return Object.fromEntries(Object.keys(METRICS).map((key) => [key, 0])) as Metrics
}

/** Prometheus's text format. */
export function formatMetrics(metrics: Metrics): string {
  const lines = Object.entries(METRICS).flatMap(([key, [suffix, help]]) => {
    const name = `y_jetstream_${suffix}`
    const type = suffix.endsWith('_total') ? 'counter' : 'gauge'
    const value = metrics[key as keyof Metrics]
    return [`# HELP ${name} ${help}.`, `# TYPE ${name} ${type}`, `${name} ${value}`]
  })
  return `${lines.join('\n')}\n`
}
