import { setTimeout as delay } from 'node:timers/promises'
import { readFormat } from '../../../src/document/format.js'
import { JetstreamError } from '../../../src/errors.js'
import { model } from '../../../src/model/define.js'
import { Scope } from '../../../src/scope/scope.js'
import { Session } from '../../../src/sync/session.js'
import { websocket } from '../../websocket/index.js'
import { Differences } from '../archive/differences.js'
import { quoted, type Terminal } from '../terminal.js'

export interface WatchOptions {
  url: string
  token?: string
  changesOnly?: boolean
  /** In seconds. */
  timeout: number
}

const BATCH_INTERVAL = 20

/** A session syncs a scope, which needs a root class. This one reads nothing and writes nothing. */
class Unread extends model('Unread', {}) {}

/** Resolves once the server's state is in the scope, or the command is stopped. */
async function fetchInTime(
  session: Session,
  scope: Scope,
  options: WatchOptions,
  stop: AbortSignal,
) {
  const done = new AbortController()
  const signal = AbortSignal.any([stop, done.signal])
  const giveUp = (): never => {
    // The rest of the address may hold a credential.
    const message = `No answer from ${new URL(options.url).host} in ${options.timeout} s`
    throw new JetstreamError('unreachable', `${message}. Name a running server with --url`)
  }
  const deadline = delay(options.timeout * 1000, undefined, { signal }).then(giveUp, () => {})
  await Promise.race([session.fetch(scope), deadline]).finally(() => done.abort())
}

function withRemedy(error: unknown): unknown {
  if (!(error instanceof JetstreamError) || error.code !== 'access-denied') return error
  return new JetstreamError(error.code, `${error.message}. Check --token or Y_JETSTREAM_TOKEN`)
}

export async function watch(name: string, options: WatchOptions, terminal: Terminal) {
  const session = new Session({ transport: websocket(options.url), token: options.token })
  const scope = new Scope({ name, root: Unread })
  const differences = new Differences(scope.doc)
  const stop = terminal.untilStopped()
  let failure: JetstreamError | undefined
  let hasNews = !options.changesOnly
  let wake = (): void => {}
  try {
    await fetchInTime(session, scope, options, stop)
    if (stop.aborted) return
    if (options.changesOnly) differences.take()
    const isEmpty = readFormat(scope.doc) === 0
    terminal.note(`Watching ${quoted(name)}${isEmpty ? ', which holds no models so far' : ''}`)

    let wasOnline = true
    session.onStatus.listen(() => {
      const { connection } = session.status
      if (connection === 'failed') return wake()
      if (wasOnline === (connection === 'online') || !session.statusOf(scope)) return
      wasOnline = !wasOnline
      terminal.note(wasOnline ? 'Connected again' : 'The connection is lost. Reconnecting...')
    })
    session.onError.listen((error) => (failure = error))
    scope.doc.on('update', () => {
      hasNews = true
      wake()
    })
    stop.addEventListener('abort', () => wake())

    while (!stop.aborted) {
      if (failure && session.status.connection === 'failed') throw failure
      if (!hasNews) await new Promise<void>((resolve) => (wake = resolve))
      hasNews = false
      const lines = differences.take().map((fragment) => `${JSON.stringify(fragment)}\n`)
      await terminal.write(lines.join(''))
      await delay(BATCH_INTERVAL)
    }
  } catch (error) {
    throw withRemedy(error)
  } finally {
    await session.close()
  }
}
