import { lmdbStore } from 'y-jetstream/lmdb'
import { createServer } from 'y-jetstream/server'
import { drawingSchema } from '../../bench/data/drawing-models.js'
import { Ledger, Manuscript } from './models.js'

const ROOTS = { ledger: Ledger, trace: Manuscript, drawing: drawingSchema.root }

const server = await createServer({
  port: 0,
  store: lmdbStore(process.argv[2]),
  root: (scopeName) => ROOTS[scopeName.split('/')[0]],
  models: drawingSchema.models,
  check: ({ scope: { root } }) =>
    root instanceof Ledger && root.orders.at(-1)?.startsWith('forbidden') ? ['forbidden'] : [],
})
process.on('disconnect', () => process.exit())
process.send!(server.url)
