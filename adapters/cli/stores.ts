import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { JetstreamError } from '../../src/errors.js'
import type { Bus } from '../../src/server/bus.js'
import type { Logger } from '../../src/server/logger.js'
import type { Store } from '../../src/server/store.js'
import { type LoadedRoom, loadRoom } from '../../src/server/stored-room.js'
import { usageError } from './failures.js'
import { quoted } from './terminal.js'

// A location may hold a password, so only a folder's is ever shown.

export function isUrl(location: string): boolean {
  return /^[a-z][\w+.-]+:\/|password=|:[^\\/]*@/i.test(location.trim())
}

async function loadOptional<T>(dependency: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load()
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException
    if (code !== 'ERR_MODULE_NOT_FOUND' || !message.includes(`'${dependency}'`)) throw error
    const remedy = `Install it beside y-jetstream: npm install ${dependency}`
    throw new JetstreamError(
      'missing-dependency',
      `This needs the package ${dependency}. ${remedy}`,
    )
  }
}

/** Unless it `creates`, a folder with no store is an error, since its path is probably mistyped. */
export async function openStore(location: string, creates: boolean): Promise<Store> {
  if (/^postgres(ql)?:\/\//.test(location)) {
    const { postgresStore } = await loadOptional('pg', () => import('../postgres/index.js'))
    const store = postgresStore(location)
    await store.heads([]).catch(async (error) => {
      await store.close()
      throw error
    })
    return store
  }
  if (isUrl(location) || location === '') {
    throw usageError('A store is a folder, or a URL that starts with postgres://')
  }
  if (!creates && !existsSync(join(location, 'data.mdb'))) {
    const remedy = 'Name one with --store or Y_JETSTREAM_STORE'
    throw new JetstreamError('no-such-store', `There is no store in ${quoted(location)}. ${remedy}`)
  }
  return (await import('../lmdb/index.js')).lmdbStore(location)
}

export async function withStore<T>(
  location: string,
  creates: boolean,
  task: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await openStore(location, creates)
  return task(store).finally(() => store.close())
}

export async function openBus(url: string, logger: Logger): Promise<Bus> {
  if (!/^rediss?:\/\//.test(url)) throw usageError('A bus is a URL that starts with redis://')
  const { redisBus } = await loadOptional('ioredis', () => import('../redis/index.js'))
  return redisBus(url, { logger })
}

export async function requireRoom(store: Store, name: string): Promise<LoadedRoom> {
  const room = await loadRoom(store, name)
  if (room) return room
  const remedy = '"y-jetstream list" shows those that there are'
  throw new JetstreamError('no-such-scope', `There is no scope ${quoted(name)}. ${remedy}`)
}
