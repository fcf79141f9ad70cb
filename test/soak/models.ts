import { model, t } from 'y-jetstream'

export class Receipt extends model('Receipt', { order: t.string() }) {}

/** Each kind of change writes its id to several fields, so that half of one would show. */
export class Ledger extends model('Ledger', {
  entries: t.list(t.string()),
  journal: t.text(),
  drafts: t.list(t.string()),
  orders: t.list(t.string()).guarded(),
  orderCount: t.counter().guarded(),
  receipts: t.list(() => Receipt),
  ballast: t.string(),
}) {}

export class Manuscript extends model('Manuscript', {
  body: t.text(),
  /** How many steps each agent has typed. */
  progress: t.map(t.uint()),
}) {}
