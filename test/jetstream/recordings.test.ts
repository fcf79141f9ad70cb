import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { arrayRemove, constraint, hasNewValue, model, t } from 'y-jetstream'
import { jetstreamProtocol } from 'y-jetstream/jetstream'
import { recordingLogger, startServer } from '../server/fixtures.js'
import { frameClient, ROOT } from './fixtures.js'

// Replays traffic that was recorded between Jetstream's own clients and its server.
const folder = process.env.JETSTREAM_RECORDINGS
const LEFT_OUT = 'set JETSTREAM_RECORDINGS to the folder of the recordings to replay them'

const number = () => t.number().optional()
class Shape extends model('Shape', {
  x: number(),
  y: number(),
  width: number(),
  height: number(),
  color: t.color().optional(),
}) {
  override validate(next) {
    return next.width < 0 ? ['negative width'] : []
  }
}
class Canvas extends model('Canvas', {
  name: t.string('Shapes Demo'),
  shapes: t.list(() => Shape),
}) {}
const recordedDate = () => new Date(1500000000500)
class Doc extends model('Doc', {
  when: t.date(recordedDate),
  whens: t.list(t.date(), () => [recordedDate()]),
  e: t.enum(['a', 'b']).optional(),
}) {}

function readRecording(name) {
  const text = readFileSync(join(folder, name), 'utf8')
  const roots = [...text.matchAll(/"rootUUID":"([^"]+)"/g)].map(([, uuid]) => uuid)
  const lines = roots.reduce((all, uuid) => all.replaceAll(uuid, ROOT), text).trim()
  return lines.split('\n').map((line) => JSON.parse(line))
}

const startCanvas = () =>
  startServer({
    root: (name) => ({ Canvas, Doc })[name],
    authorize: ({ params }) => !params.deny && { access: 'write' },
    procedures: {
      'Canvas.rename': { constraints: [constraint('change', Canvas, { name: hasNewValue })] },
      'Canvas.drop': { constraints: [constraint('change', Canvas, { shapes: arrayRemove })] },
    },
    jetstream: jetstreamProtocol(),
    logger: recordingLogger(),
  })

const REPLIES = {
  SessionCreate: 'SessionCreateReply',
  ScopeFetch: 'ScopeFetchReply',
  ScopeSync: 'ScopeSyncReply',
}

/** Sends a recorded request, and resolves with its reply. */
async function ask(client, frame) {
  const [{ type, index }] = [frame].flat()
  const isRepeat = index > 0 && index <= client.index
  client.index = Math.max(client.index, index)
  client.send(frame)
  return isRepeat ? undefined : client.next(REPLIES[type])
}

/** Leaves out what may differ: a token, an index, and the wording of an error. */
function gist(message) {
  const essential = (key, value) => {
    if (key === 'sessionToken') return typeof value
    return ['index', 'message', 'code'].includes(key) ? undefined : value
  }
  return JSON.parse(JSON.stringify(message, essential))
}

describe('recorded traffic', () => {
  test('a session of two JS clients gets equivalent answers', async ({ skip }) => {
    skip(!folder, LEFT_OUT)
    const server = await startCanvas()
    const lines = readRecording('jetstream-session.jsonl')
    const clients = { a: await frameClient(server), b: await frameClient(server) }
    for (const { client, dir, frame } of lines) {
      if (dir === 'up' && frame.type !== 'Ping') await ask(clients[client], frame)
    }

    for (const [name, client] of Object.entries(clients)) {
      const recorded = lines
        .filter((line) => line.client === name && line.dir === 'down')
        .flatMap(({ frame }) => frame)
        .filter(({ type }) => type !== 'Ping')
        // The original passed on a's revert, which changes nothing.
        .filter(({ index }) => !(name === 'b' && index === 6))
      await expect.poll(() => client.messages().map(gist)).toEqual(recorded.map(gist))
      expect(client.messages().map(({ index }) => index)).toEqual(recorded.map((_, at) => at))
    }
  })

  test('the probes are answered alike, but for the differences that the manual lists', async ({
    skip,
  }) => {
    skip(!folder, LEFT_OUT)
    const server = await startCanvas()
    const lines = readRecording('jetstream-probes.jsonl')
    const verdictOf = (reply) =>
      reply?.fragmentReplies?.map(({ error }) => (error ? 'no' : 'yes')).join() ??
      (reply ? (reply.error ? 'no' : 'yes') : 'silence')
    const clients = {}
    const differences = {}
    for (const [position, { client: name, dir, frame }] of lines.entries()) {
      if (dir !== 'up' || frame.type === 'Ping') continue
      const client = (clients[name] ??= await frameClient(server))
      const request = [frame].flat()[0]
      const next = lines.slice(position + 1).filter((line) => line.client === name)
      const end = next.findIndex((line) => line.dir === 'up')
      const answers = next.slice(0, end < 0 ? undefined : end)
      const recorded = answers.flatMap((line) => line.frame ?? [])
      const reply = recorded.find(({ type }) => type === REPLIES[request.type])
      if (request.version === '1') {
        client.send(frame)
        expect((await client.closed).code).toBe(answers[0].close.code)
        continue
      }
      const ours = await ask(client, frame)
      const [was, is] = [verdictOf(reply), verdictOf(ours)]
      if (was !== is) differences[`${name} ${request.index}`] = `${was} -> ${is}`
    }

    expect(differences).toEqual({
      'c 3': 'yes,no -> no,no', // atomic is enforced
      'c 4': 'no,no,no,no,no -> no,no,yes,no,no', // an add of a known uuid updates it
      'c 8': 'no -> yes', // arrayRemove matches a removal
      'c 10': 'silence -> no', // an invalid fragment is answered
      'c 11': 'yes -> no', // which follows from 8: the shape is gone
      'array-first 0': 'silence -> yes', // a first frame may be an array
      'denied 0': 'no -> yes', // access is decided at each fetch
      'e 2': 'yes,no -> yes,yes', // an optional enum takes null
    })
  })
})
