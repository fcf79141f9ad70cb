import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable']

/** The program that `CHROMIUM` names, or else the first on the PATH. */
export function findChromium(): string | undefined {
  const { CHROMIUM, PATH = '' } = process.env
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)))
  return (CHROMIUM ? [CHROMIUM] : onPath).find((path) => existsSync(path))
}

export const NO_CHROMIUM = 'Chromium was not found: put it on the PATH, or set CHROMIUM to its path'

export function launchChromium() {
  const executablePath = findChromium()
  if (!executablePath) throw new Error(NO_CHROMIUM)
  const quiet = ['background-networking', 'component-update', 'gpu', 'quic', 'sync']
  return chromium.launch({ executablePath, args: quiet.map((feature) => `--disable-${feature}`) })
}
