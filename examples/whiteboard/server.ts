import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { extname } from 'node:path'
import { createServer, type Store } from 'y-jetstream/server'
import { schema, VOTE_BUDGET } from './models.js'

/** A page's files, by path. */
export type Files = ReadonlyMap<string, string | Uint8Array>

const TYPES: Record<string, string> = { '': 'html', '.js': 'javascript', '.css': 'css' }

/** Serves the page and syncs its boards, on one port of this machine. */
export async function serve(options: { files: Files; store: Store; port: number }) {
  const http = createHttpServer((request, response) => {
    if (sync.handleRequest(request, response)) return
    const [path] = request.url!.split('?')
    const file = options.files.get(path)
    if (file === undefined) return void response.writeHead(404).end('Not found\n')
    response.setHeader('content-type', `text/${TYPES[extname(path)]}; charset=utf-8`)
    // An isolated page gets precise timers, for profiling.
    response.setHeader('cross-origin-opener-policy', 'same-origin')
    response.setHeader('cross-origin-embedder-policy', 'require-corp')
    response.end(file)
  })
  const sync = await createServer({
    ...schema,
    server: http,
    path: '/sync',
    store: options.store,
    check: ({ scope }) =>
      scope.root.votes.length > VOTE_BUDGET ? [`all ${VOTE_BUDGET} votes are spent`] : [],
  })
  const close = async (): Promise<void> => {
    await sync.close()
    http.close()
    http.closeAllConnections()
  }
  await once(http.listen(options.port, '127.0.0.1'), 'listening').catch(async (error: unknown) => {
    await close()
    throw error
  })
  return { url: `http://127.0.0.1:${(http.address() as AddressInfo).port}`, sync, close }
}
