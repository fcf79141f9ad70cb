import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { JetstreamError, messageOf } from '../../src/errors.js'
import { isPlainObject } from '../../src/schema/json.js'
import type { ServerOptions } from '../../src/server/create-server.js'
import { checkRules, isForeignClass } from '../../src/server/options.js'
import { quoted } from './terminal.js'

const KEYS = ['root', 'models', 'check', 'procedures', 'authorize', 'limits', 'jetstream'] as const

export type SchemaModule = Pick<ServerOptions, (typeof KEYS)[number]>

/** Takes a module's named exports, or its default export: an object of them, or the root class. */
export async function loadSchemaModule(path: string): Promise<SchemaModule> {
  const fail = (problem: string, cause?: unknown): JetstreamError =>
    new JetstreamError('invalid-schema', `The schema module ${quoted(path)} ${problem}`, { cause })
  if (!existsSync(path)) throw fail('does not exist')
  let exported: Record<string, unknown>
  try {
    exported = (await import(pathToFileURL(resolve(path)).href)) as Record<string, unknown>
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_UNKNOWN_FILE_EXTENSION') {
      throw fail(`cannot be loaded: ${messageOf(error)}`, error)
    }
    throw fail('is not JavaScript. Compile it, or set NODE_OPTIONS="--import tsx"', error)
  }
  const byDefault = isPlainObject(exported.default) ? exported.default : { root: exported.default }
  const given: Record<string, unknown> = { ...byDefault, ...exported }
  const options: SchemaModule = Object.fromEntries(KEYS.map((key) => [key, given[key]]))

  if (!options.root && !options.authorize) {
    throw fail('must export root, a model class or a function from a scope name to one')
  }
  if (isForeignClass(options.root)) {
    const remedy = 'Run the y-jetstream that the module imports, with npx'
    throw fail(`has a root that this copy of y-jetstream did not make with model(). ${remedy}`)
  }
  checkRules(options)
  return options
}
