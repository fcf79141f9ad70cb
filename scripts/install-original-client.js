// The tests run Jetstream's own client. Its package is installed apart from the project's, because
// its optional dependencies would break the project's `ws`.
import { execSync } from 'node:child_process'
import { existsSync } from 'node:fs'

const folder = new URL('../test/jetstream/original/', import.meta.url)

if (!existsSync(new URL('node_modules/.package-lock.json', folder))) {
  console.log('Installing the original Jetstream client...')
  const command = 'npm ci --omit=optional --ignore-scripts --no-audit --no-fund --loglevel=error'
  execSync(command, { cwd: folder, stdio: 'inherit' })
}
