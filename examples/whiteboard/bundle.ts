import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { build, type Rolldown } from 'vite'
import { sourceAliases } from '../../scripts/source-aliases.js'
import type { Files } from './server.js'

/** Builds the `index.html` of a folder in memory. The package's name resolves to its source. */
export async function bundle(folder: URL, mode = 'production'): Promise<Files> {
  const { output } = (await build({
    root: fileURLToPath(folder),
    configFile: false,
    logLevel: 'error',
    resolve: { alias: sourceAliases },
    define: { 'process.env.NODE_ENV': JSON.stringify(mode) },
    oxc: { jsx: { development: false } },
    build: {
      write: false,
      minify: mode === 'production',
      reportCompressedSize: false,
      rolldownOptions: { output: { entryFileNames: 'index.js', assetFileNames: 'index[extname]' } },
    },
  })) as Rolldown.RolldownOutput
  return new Map(
    output.map((file) => [
      `/${file.fileName.replace('index.html', '')}`,
      file.type === 'chunk' ? file.code : file.source,
    ]),
  )
}

export async function bundleWhiteboard(): Promise<Files> {
  const worker = readFileSync(new URL('service-worker.js', import.meta.url))
  return new Map(await bundle(new URL('.', import.meta.url))).set('/service-worker.js', worker)
}
