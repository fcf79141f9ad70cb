import { arrayInsert, constraint } from 'y-jetstream'
import { postgresStore } from 'y-jetstream/postgres'
import { redisBus } from 'y-jetstream/redis'
import { createServer } from 'y-jetstream/server'
import { Book, FORGED, PAY } from './cluster-model.js'

const [port, postgresUrl, redisUrl] = process.argv.slice(2)

await createServer({
  port: Number(port),
  store: postgresStore(postgresUrl),
  bus: redisBus(redisUrl),
  root: Book,
  procedures: {
    [PAY]: {
      constraints: [constraint('change', Book, { payments: arrayInsert })],
      run({ scope: { root } }) {
        if (root.payments.some((name) => name.endsWith(FORGED))) throw new Error('Forged')
        root.fees.increment(1)
      },
    },
  },
})

// Ends with the process that started it.
process.stdin.resume().once('end', () => process.exit())
console.log('Listening')
