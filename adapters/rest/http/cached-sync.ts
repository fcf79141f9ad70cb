import { fromBase64, toBase64 } from 'lib0/buffer'
import { RestError, type Sync } from './sync.js'

export interface CachedSyncOptions {
  /** Where replies are kept: a `Map`, or any store of strings with these two methods. */
  storage: {
    get(key: string): string | null | undefined | Promise<string | null | undefined>
    set(key: string, value: string): unknown
  }
  /** Keeps each user's replies apart. */
  user?: () => string
  /** An AES-GCM key with which to encrypt the replies. Their URLs stay readable. */
  key?: CryptoKey
  /** Takes what the storage throws, which fails no request. The default is `console.error`. */
  onError?: (error: unknown) => void
}

const FORMAT = 'y-jetstream-rest-1'
const IV_BYTES = 12

const utf8 = (text: string) => new TextEncoder().encode(text)

// An entry's name is authenticated with it, so that it cannot be passed off as another's.
async function seal(text: string, entry: string, key: CryptoKey): Promise<string> {
  const iv = crypto.getRandomValues(new Uint8Array(IV_BYTES))
  const algorithm = { name: 'AES-GCM', iv, additionalData: utf8(entry) }
  const sealed = await crypto.subtle.encrypt(algorithm, key, utf8(text))
  return `${toBase64(iv)}.${toBase64(new Uint8Array(sealed))}`
}

async function unseal(stored: string, entry: string, key: CryptoKey): Promise<string> {
  const [iv, sealed] = stored.split('.').map((part) => new Uint8Array(fromBase64(part)))
  const algorithm = { name: 'AES-GCM', iv, additionalData: utf8(entry) }
  return new TextDecoder().decode(await crypto.subtle.decrypt(algorithm, key, sealed))
}

/** Keeps the last reply to each read, and answers with it when the network fails. */
export function cachedSync(sync: Sync, options: CachedSyncOptions): Sync {
  const { storage, user, key, onError = console.error } = options

  const keep = async (entry: string, body: unknown): Promise<void> => {
    const text = JSON.stringify(body ?? null)
    await storage.set(entry, key ? await seal(text, entry, key) : text)
  }
  const recall = async (entry: string): Promise<unknown> => {
    const stored = await storage.get(entry)
    if (stored === undefined || stored === null) return undefined
    return JSON.parse(key ? await unseal(stored, entry, key) : stored)
  }

  return async (request) => {
    if (request.method !== 'read') return sync(request)
    const entry = JSON.stringify([FORMAT, user?.() ?? null, request.url])
    try {
      const body = await sync(request)
      await keep(entry, body).catch(onError)
      return body
    } catch (error) {
      if (!(error instanceof RestError && error.code === 'network-error')) throw error
      const body = await recall(entry).catch((fault) => void onError(fault))
      if (body === undefined) throw error
      request.onCached?.()
      return body
    }
  }
}
