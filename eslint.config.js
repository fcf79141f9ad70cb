import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import ts from 'typescript-eslint'

// Lowest first. A layer imports only from those before it.
const layers = ['schema', 'document', 'model', 'scope', 'sync', 'server', 'testing']
const portableLayers = layers.slice(0, layers.indexOf('server'))

const layerRules = layers.map((layer, position) => {
  const above = [...layers.slice(position + 1), 'adapters'].join('|')
  const patterns = [{ regex: `^(\\.\\./)+(${above})/`, message: 'Imports point one way.' }]
  if (portableLayers.includes(layer)) {
    patterns.push({ regex: '^(node:|ws$)', message: 'The main entry also runs in browsers.' })
  }
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } }
})

export default defineConfig(
  { ignores: ['**/dist/', 'data/', 'bench/results/'] },
  js.configs.recommended,
  ts.configs.recommended,
  { rules: { 'no-undef': 'off' } },
  {
    files: ['{src,adapters,examples}/**/*.{ts,tsx}'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  layerRules,
)
