/** One rule that an adapter must keep. Hand it to any test runner; `run` rejects if it is broken. */
export interface AcceptanceCase {
  readonly name: string
  readonly run: () => Promise<void>
}

/** Gives each case a fresh subject, and disposes of it however the case ends. */
export function acceptanceCases<Subject extends { dispose(): Promise<void> }>(
  rules: Record<string, (subject: Subject) => Promise<void>>,
  prepare: () => Promise<Subject>,
): AcceptanceCase[] {
  return Object.entries(rules).map(([name, rule]) => ({
    name,
    async run() {
      const subject = await prepare()
      try {
        await rule(subject)
      } finally {
        await subject.dispose()
      }
    },
  }))
}

/** Names that people type, and some that trip up paths, URLs, keys and queries. */
export const AWKWARD_NAMES = [
  'a',
  'A',
  'a ',
  'a/b',
  'a%2Fb',
  '../a',
  '-/health',
  'what? #1 & 100%',
  `'; "\\`,
  '__proto__',
  '\ufeffa',
  '白板 🎨',
  '\u00e9',
  'e\u0301',
  'n'.repeat(512),
]

/** Bytes of every value, in an order that shows a shift or a cut. */
export function patternedBytes(length: number): Uint8Array {
  const bytes = new Uint8Array(length)
  for (let index = 0; index < length; index++) bytes[index] = index + (index >> 8)
  return bytes
}
