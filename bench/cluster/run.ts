// What a second server costs. See docs/performance.md.
import { cpus } from 'node:os'
import { measureCosts, RATE, ROOMS, SHAPES } from './costs.js'
import { measureDelay } from './delay.js'
import { withRig } from './rig.js'

const LARGEST_DELAY_RATIO = 3
// Its heartbeats and polls fall differently into two windows. One message for each room is far more.
const HEARTBEAT_BYTES = 400

const { merged, confirmed, costs } = await withRig(async (rig) => ({
  merged: await measureDelay(rig, 'merged'),
  confirmed: await measureDelay(rig, 'confirmed'),
  costs: await measureCosts(rig),
}))

function printTable(heading, rows) {
  const lines = [heading, heading.map((_, at) => (at ? '--:' : '---')), ...rows]
  console.log(`\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`)
}
const whole = (value) => Math.round(value).toLocaleString('en')
const ratioOf = ({ within, across }, measure) => across[measure] / within[measure]

console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}`)
printTable(
  ['Delay', 'one server, ms', 'across two, ms', 'ratio'],
  Object.entries({ merged, confirmed }).flatMap(([kind, delay]) =>
    ['median', 'p95'].map((measure) => [
      `${kind} edit, ${measure}`,
      ...[delay.within[measure], delay.across[measure], ratioOf(delay, measure)].map((value) =>
        value.toFixed(2),
      ),
    ]),
  ),
)

const { memory, quiet, edits, moves, proposals, groupedAppends, polls } = costs
printTable(
  ['A bystander, in 10 s', 'bytes from Redis', 'bytes from PostgreSQL', 'rooms loaded', 'CPU, ms'],
  [
    ['the others are idle', quiet],
    [`they take ${RATE} edits a second`, edits],
  ].map(([label, used]) => [
    label,
    ...[used.bystanderRedisBytes, used.bystanderPostgresBytes, used.bystanderLoads].map(whole),
    whole(used.bystanderCpu / 1000),
  ]),
)

const COLUMNS = ['serverCpu', 'postgresCpu', 'walBytes', 'redisCpu', 'redisBytes']
const each = (used, count = used.count) => COLUMNS.map((column) => whole(used[column] / count))
printTable(
  ['Cost of one', 'servers, µs', 'PostgreSQL, µs', 'WAL, bytes', 'Redis, µs', 'from Redis, bytes'],
  [
    ['merged edit', ...each(edits)],
    ['presence change', ...each(moves)],
    ['confirmed change', ...each(proposals)],
    ['idle connection, each second', each(quiet, quiet.count * ROOMS * 4)[0], '', '', '', ''],
    ['append in a group of 100', '', ...each(groupedAppends).slice(1, 3), '', ''],
    ['room in a poll of 1,000', '', (polls.postgresCpu / polls.count).toFixed(1), '', '', ''],
  ],
)
console.log(
  `\nA connection takes ${whole(memory.connection / 1000)} kB of a server's heap and buffers,`,
  `and a room of ${SHAPES} shapes ${whole(memory.room / 1000)} kB.\n`,
)

const receivedBy = (used) => used.bystanderRedisBytes + used.bystanderPostgresBytes
const targets = {
  [`The median delay across servers is at most ${LARGEST_DELAY_RATIO} times that within one`]: [
    merged,
    confirmed,
  ].every((delay) => ratioOf(delay, 'median') <= LARGEST_DELAY_RATIO),
  'A server receives and loads nothing for rooms that it does not hold': [
    edits,
    moves,
    proposals,
  ].every(
    (used) => used.bystanderLoads === 0 && receivedBy(used) <= receivedBy(quiet) + HEARTBEAT_BYTES,
  ),
}
for (const [target, isMet] of Object.entries(targets)) {
  console.log(`${isMet ? 'Met' : 'MISSED'}: ${target}`)
  if (!isMet) process.exitCode = 1
}
