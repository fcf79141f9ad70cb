// Lets `npm start` and `npm test` be the first command run in a fresh clone.
import { execSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'

const root = new URL('../', import.meta.url)
const { dependencies, devDependencies } = JSON.parse(readFileSync(new URL('package.json', root)))
const missing = Object.keys({ ...dependencies, ...devDependencies }).some(
  (name) => !existsSync(new URL(`node_modules/${name}/package.json`, root)),
)

if (missing) {
  console.log('Installing dependencies...')
  execSync('npm ci --include=dev --ignore-scripts', { cwd: root, stdio: 'inherit' })
}
