import { createRequire } from 'node:module'
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander'
import { JetstreamError, messageOf } from '../../src/errors.js'
import { compact, type CompactOptions } from './commands/compact.js'
import { copy } from './commands/copy.js'
import { type ExportOptions, exportScope, FORMATS } from './commands/export.js'
import { type ImportOptions, importScope } from './commands/import.js'
import { inspect } from './commands/inspect.js'
import { list } from './commands/list.js'
import { serve, type ServeOptions } from './commands/serve.js'
import { watch, type WatchOptions } from './commands/watch.js'
import { usageError } from './failures.js'
import { type Surroundings, Terminal } from './terminal.js'

const FAILED = 1
const MISUSED = 2

const EXAMPLES = `
Examples:
  y-jetstream serve --schema ./models.js
  y-jetstream export board-1 --output board-1.json
  y-jetstream import board-2 board-1.json

The exit code is 0 on success, 1 on failure, and 2 for a wrong command line.`

/** The environment variable that stands in for each option that has one. */
const variables = new WeakMap<Option, string>()

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text)
  throw new InvalidArgumentError('A port is a whole number from 0 to 65535.')
}

function parseSeconds(text: string): number {
  if (Number(text) > 0 && Number(text) <= 86_400) return Number(text)
  throw new InvalidArgumentError('Give a number of seconds, up to 86400.')
}

function parseLimits(text: string, earlier: Record<string, number> = {}): Record<string, number> {
  const pairs = text.split(',').map((pair) => {
    const [, name, value] = /^\s*(\w+)=(\d+)\s*$/.exec(pair) ?? []
    if (!name) throw new InvalidArgumentError('Write a limit as in messageBytes=1000000.')
    return [name, Number(value)] as const
  })
  return { ...earlier, ...Object.fromEntries(pairs) }
}

function parseSwitch(text: string): boolean {
  if (/^(1|true|yes|0|false|no)$/i.test(text)) return /^[1ty]/i.test(text)
  throw new InvalidArgumentError('Give 1 or 0.')
}

/** Commander's own reading takes any value of a variable for true, and prints what it refuses. */
function readEnvironment(command: Command, env: Surroundings['env']): void {
  for (const option of command.options) {
    const name = variables.get(option)
    const text = name && env[name]
    const key = option.attributeName()
    if (!text || command.getOptionValueSource(key) === 'cli') continue
    try {
      const parse = option.isBoolean() ? parseSwitch : (option.parseArg ?? String)
      command.setOptionValue(key, (parse as (text: string) => unknown)(text))
    } catch (error) {
      throw usageError(`${name} is invalid. ${messageOf(error)}`)
    }
  }
}

function setting(flags: string, variable: string, description: string): Option {
  const option = new Option(flags, `${description} [$${variable}]`)
  variables.set(option, variable)
  return option
}

const storeOption = (): Option =>
  setting('--store <location>', 'Y_JETSTREAM_STORE', 'a folder, or a postgres:// URL').default(
    './data',
  )
const backupsOption = (): Option =>
  new Option('--backups <folder>', 'where the old epoch goes (default: "backups" in the store)')

function defineServing(program: Command, terminal: Terminal, env: Surroundings['env']): void {
  program
    .command('serve')
    .description('run a server until it is stopped')
    .addOption(setting('--host <address>', 'HOST', 'where to listen').default('127.0.0.1'))
    .addOption(
      setting('--port <number>', 'PORT', '0 takes any free one').default(1234).argParser(parsePort),
    )
    .addOption(storeOption())
    .addOption(setting('--bus <url>', 'Y_JETSTREAM_BUS', 'a redis:// URL, for several servers'))
    .addOption(
      setting(
        '--schema <module>',
        'Y_JETSTREAM_SCHEMA',
        'a module that exports root, and perhaps models, check, procedures, authorize, limits and jetstream',
      ),
    )
    .addOption(
      setting('--jetstream', 'Y_JETSTREAM_JETSTREAM', 'also serve original Jetstream clients'),
    )
    .addOption(
      setting('--token <secret>', 'Y_JETSTREAM_TOKEN', 'let in only the clients that send it'),
    )
    .addOption(
      setting(
        '--allow-anonymous',
        'Y_JETSTREAM_ALLOW_ANONYMOUS',
        'let anyone in, from any machine',
      ),
    )
    .addOption(setting('--path <prefix>', 'Y_JETSTREAM_PATH', 'a prefix for every route'))
    .addOption(
      setting(
        '--limit <name=number>',
        'Y_JETSTREAM_LIMITS',
        'set a limit; may be repeated',
      ).argParser(parseLimits),
    )
    .action((options: ServeOptions) => serve(options, terminal))

  const host = env.HOST || '127.0.0.1'
  const address = `ws://${host.includes(':') ? `[${host}]` : host}:${env.PORT || 1234}${env.Y_JETSTREAM_PATH ?? ''}`
  program
    .command('watch')
    .description("print a live scope's fragments, one on each line")
    .argument('<scope>')
    .addOption(setting('--url <url>', 'Y_JETSTREAM_URL', "the server's address").default(address))
    .addOption(setting('--token <secret>', 'Y_JETSTREAM_TOKEN', 'what to send to authorize'))
    .option('--changes-only', 'leave out the state at the start')
    .option('--timeout <seconds>', 'how long to wait for the first answer', parseSeconds, 10)
    .action((name: string, options: WatchOptions) => watch(name, options, terminal))
}

function defineReading(program: Command, terminal: Terminal): void {
  program
    .command('list')
    .description('list the scopes of a store')
    .addOption(storeOption())
    .action((options: { store: string }) => list(options, terminal))
  program
    .command('inspect')
    .description('count the objects of a scope, and show where its bytes are')
    .argument('<scope>')
    .addOption(storeOption())
    .action((name: string, options: { store: string }) => inspect(name, options, terminal))
  program
    .command('export')
    .description('write a scope to a file, or to standard output')
    .argument('<scope>')
    .addOption(storeOption())
    .option('-o, --output <file>', 'the file to write')
    .addOption(
      new Option('--format <format>', 'by default that of the extension, or json').choices(FORMATS),
    )
    .option('--force', 'overwrite the file if it exists')
    .action((name: string, options: ExportOptions) => exportScope(name, options, terminal))
}

function defineWriting(program: Command, terminal: Terminal): void {
  program
    .command('import')
    .description('make a scope from a file, all of it or nothing')
    .argument('<scope>')
    .argument('<file>', 'fragments, a ScopeState or a Yjs update; - for standard input')
    .addOption(storeOption())
    .option('--schema <module>', 'validate against these models; plain fragments need it')
    .option('--replace', 'replace the scope if it exists, after saving a backup')
    .addOption(backupsOption())
    .option('--dry-run', 'only check the file')
    .action((name: string, file: string, options: ImportOptions) =>
      importScope(name, file, options, terminal),
    )
  program
    .command('compact')
    .description('rebuild a scope without its history; offline edits then no longer merge')
    .argument('<scope>')
    .addOption(storeOption())
    .addOption(backupsOption())
    .option('-y, --yes', 'do not ask first')
    .option('--dry-run', 'only say what it would do')
    .action((name: string, options: CompactOptions) => compact(name, options, terminal))
  program
    .command('copy')
    .description('copy every scope to another store, so that clients notice nothing')
    .argument('<from>', 'a folder, or a postgres:// URL')
    .argument('<to>', 'the same')
    .action((from: string, to: string) => copy(from, to, terminal))
}

/** Commander repeats the arguments that it cannot place, and one of them may be a URL. */
function withoutCredentials(message: string): string {
  return message
    .replace(/(:\/\/)\S*@/g, '$1***@')
    .replace(/((?:password|token)=)[^\s&']+/gi, '$1***')
}

function failureOf(error: unknown, command: string): { code: string; message: string } {
  if (error instanceof JetstreamError) return { code: error.code, message: error.message }
  if (!(error instanceof CommanderError)) return { code: 'failed', message: messageOf(error) }
  const problem = error.message
    .replace(/^error: /, '')
    .replaceAll('\n', ' ')
    .replace(/\.$/, '')
  return { code: 'usage', message: `${problem}. See "y-jetstream ${command}--help"` }
}

/** Runs one command line, and resolves with its exit code. */
export async function run(args: readonly string[], surroundings: Surroundings): Promise<number> {
  const { stdout, stderr, env } = surroundings
  const flags = args.includes('--') ? args.slice(0, args.indexOf('--')) : args
  const terminal = new Terminal(surroundings, flags.includes('--json'))
  const { version } = createRequire(import.meta.url)('y-jetstream/package.json') as {
    version: string
  }
  let command = ''
  const program = new Command('y-jetstream')
    .description('Serves, inspects and moves the scopes of y-jetstream.')
    .version(version)
    .option('--json', 'print results, notes and errors as JSON')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeOut: (text) => stdout.write(text),
      writeErr: (text) => stderr.write(text),
      outputError: () => {},
    })
    .exitOverride()
    .addHelpText('after', EXAMPLES)
    .hook('preSubcommand', (_, chosen) => void (command = `${chosen.name()} `))
    .hook('preAction', (_, chosen) => readEnvironment(chosen, env))
  defineServing(program, terminal, env)
  defineReading(program, terminal)
  defineWriting(program, terminal)

  try {
    await program.parseAsync(args, { from: 'user' })
    return 0
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return 0
    if (error instanceof CommanderError && error.code === 'commander.help') return MISUSED
    const { code, message: raw } = failureOf(error, command)
    const message = withoutCredentials(raw)
    terminal.log({ error: { code, message } }, `y-jetstream: ${message}`)
    return code === 'usage' || code === 'invalid-argument' ? MISUSED : FAILED
  }
}
