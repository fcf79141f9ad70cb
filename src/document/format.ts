import type * as Y from 'yjs'

/** The newest stored format that this code reads, and the one that it writes. */
export const FORMAT_VERSION = 1

/** The names of the top-level maps. docs/format.md says what each holds. */
export const MAP_NAMES = {
  meta: 'jetstream.meta',
  layouts: 'jetstream.layouts',
  objects: 'jetstream.objects',
  initials: 'jetstream.initials',
  fields: 'jetstream.fields',
  owners: 'jetstream.owners',
  guarded: 'jetstream.guarded',
} as const

/** The next 2^48 Yjs client ids belong to seeds. Those above are servers' and epoch marks. */
export const FIRST_SEED_CLIENT = 2 ** 32

export const FORMAT_KEY_PREFIX = 'format.'
export const EPOCH_KEY = 'epoch'

function existingMeta(doc: Y.Doc): Y.Map<unknown> | undefined {
  return doc.share.has(MAP_NAMES.meta) ? doc.getMap(MAP_NAMES.meta) : undefined
}

/** The newest format that any peer has written, or 0 in a document with no models. */
export function readFormat(doc: Y.Doc): number {
  let newest = 0
  for (const key of existingMeta(doc)?.keys() ?? []) {
    if (!key.startsWith(FORMAT_KEY_PREFIX)) continue
    newest = Math.max(newest, Number(key.slice(FORMAT_KEY_PREFIX.length)) || 0)
  }
  return newest
}

/** Each version has a key of its own, so an older peer's mark never hides a newer one. */
export function writeFormat(doc: Y.Doc): void {
  doc.getMap(MAP_NAMES.meta).set(FORMAT_KEY_PREFIX + FORMAT_VERSION, true)
}

export function readEpoch(doc: Y.Doc): string | null {
  const epoch = existingMeta(doc)?.get(EPOCH_KEY)
  return typeof epoch === 'string' ? epoch : null
}

export function writeEpoch(doc: Y.Doc, epoch: string): void {
  doc.getMap(MAP_NAMES.meta).set(EPOCH_KEY, epoch)
}
