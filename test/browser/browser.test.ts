import { describe, test } from 'vitest'
import { findChromium, NO_CHROMIUM } from './chromium.js'
import { editorTests } from './editors.js'
import { shareBrowser } from './harness.js'
import { hookTests } from './hooks.js'
import { storageTests } from './storage.js'
import { tabTests } from './tabs.js'
import { whiteboardTests } from './whiteboard.js'

// These are one test file so that they share one browser.
const suites = {
  'the IndexedDB copy': storageTests,
  'tabs of one user': tabTests,
  'React hooks': hookTests,
  'text editors': editorTests,
  'the whiteboard': whiteboardTests,
}

const isCi = !['', '0', 'false'].includes(process.env.CI ?? '')
if (findChromium() || isCi) {
  shareBrowser()
  for (const [name, tests] of Object.entries(suites)) describe(name, { timeout: 90_000 }, tests)
} else {
  const names = Object.keys(suites)
  process.stderr.write(`\n${NO_CHROMIUM}.\nLeft out, the tests of: ${names.join(', ')}.\n\n`)
  for (const name of names) test.skip(name, () => {})
}
