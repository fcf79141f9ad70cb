import { postgresStore } from 'y-jetstream/postgres'
import { redisBus } from 'y-jetstream/redis'
import { createServer } from 'y-jetstream/server'
import { Board } from './model.js'

const [postgresUrl, redisUrl] = process.argv.slice(2)
const store = postgresStore(postgresUrl)
const server = await createServer({ port: 0, root: Board, store, bus: redisBus(redisUrl) })

process.on('message', (request) => {
  if (request === 'collect') globalThis.gc()
  const { user, system } = process.cpuUsage()
  const { heapUsed, external } = process.memoryUsage()
  process.send({ cpu: user + system, memory: heapUsed + external, ...server.metrics() })
})
process.once('disconnect', () => process.exit())
process.send(server.url)
