import { fileURLToPath } from 'node:url'
import ts from 'typescript'
import { expect, it } from 'vitest'

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url))

it('types are inferred, and misuse does not compile', { timeout: 120_000 }, () => {
  const { config } = ts.readConfigFile(path('../../tsconfig.json'), ts.sys.readFile)
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, path('../..'))
  const usage = path('usage.types.ts')
  const program = ts.createProgram([usage], {
    ...options,
    baseUrl: path('../..'),
    declaration: true,
    types: [],
  })
  const file = program.getSourceFile(usage)
  const faults = [
    ...program.getSemanticDiagnostics(file),
    ...program.getDeclarationDiagnostics(file),
  ]
  expect(ts.formatDiagnostics(faults, ts.createCompilerHost(options))).toBe('')
})
