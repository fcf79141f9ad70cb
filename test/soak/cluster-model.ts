import { model, t } from 'y-jetstream'

/** Each list has a counter that is written with it, which shows a change set that came in part. */
export class Book extends model('Book', {
  notes: t.list(t.string()),
  noteCount: t.counter(),
  payments: t.list(t.string()).guarded(),
  /** The procedure adds one for each payment. */
  fees: t.counter().guarded(),
}) {}

export const PAY = 'Book.pay'
/** The server refuses a payment whose name ends so. */
export const FORGED = '!'
