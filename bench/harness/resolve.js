// Module hooks that send `y-jetstream` to its build, and every import of Yjs to one copy.
const BENCH = new URL('../', import.meta.url).href
let build

export function initialize(folderUrl) {
  build = folderUrl
}

export function resolve(specifier, context, next) {
  if (/^(y-jetstream|yjs|lib0|y-protocols)(\/|$)/.test(specifier)) {
    return next(specifier, { ...context, parentURL: `${build}package.json` })
  }
  if (specifier.endsWith('.ts') && context.parentURL?.startsWith(BENCH)) {
    const path = new URL(specifier, context.parentURL).href.slice(BENCH.length)
    return next(`${build}dist/bench/${path.replace(/\.ts$/, '.js')}`, context)
  }
  return next(specifier, context)
}
