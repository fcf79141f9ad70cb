import { fileURLToPath } from 'node:url'
import { lmdbStore } from 'y-jetstream/lmdb'
import { bundleWhiteboard } from './bundle.js'
import { serve } from './server.js'

const DEFAULT_PORT = 5173
const { PORT, DATA = fileURLToPath(new URL('../../data/whiteboard', import.meta.url)) } =
  process.env

const files = await bundleWhiteboard()
const serveOn = (port: number) => serve({ files, port, store: lmdbStore(DATA) })
try {
  const { url, close } = await serveOn(Number(PORT ?? DEFAULT_PORT)).catch(
    (error: NodeJS.ErrnoException) => {
      if (PORT !== undefined || error.code !== 'EADDRINUSE') throw error
      console.log(`Port ${DEFAULT_PORT} is in use, so another is taken. Set PORT to choose one.`)
      return serveOn(0)
    },
  )
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void close())
  console.log(`The whiteboard is at ${url}\nOpen it in two windows. Boards are stored in ${DATA}`)
} catch (error) {
  console.error(`The whiteboard cannot start: ${(error as Error).message}`)
  process.exitCode = 1
}
