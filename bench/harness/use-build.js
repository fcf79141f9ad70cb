// Import this first. Child processes inherit the variable, and so measure the same build.
import { register } from 'node:module'
import { pathToFileURL } from 'node:url'
import { build } from './setup.js'

process.env.BENCH_BUILD ??= build()
register('./resolve.js', import.meta.url, {
  data: pathToFileURL(`${process.env.BENCH_BUILD}/`).href,
})
