import { isUtf8 } from 'node:buffer'
import { visit } from 'jsonc-parser'
import { messageOf } from '../../../src/errors.js'
import { invalidFile } from '../failures.js'

// From a file's bytes to its JSON values, however an editor or a shell saved it.

/** A value, and the line on which it starts if the file has one value on each. */
export interface Located {
  readonly value: unknown
  readonly line?: number
}

const LINE_BREAK = /\r\n?|\n/

const lineAt = (text: string, offset: number): number =>
  text.slice(0, offset).split(LINE_BREAK).length

/** JSON starts with ASCII, so the zeros in its first bytes tell an encoding that has no mark. */
function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return third === 0 && fourth === 0 ? 'utf-32' : 'utf-16le'
  if (first === 0xfe && second === 0xff) return 'utf-16be'
  if (first === 0) return second === 0 ? 'utf-32' : 'utf-16be'
  if (second === 0) return third === 0 ? 'utf-32' : 'utf-16le'
  return 'utf-8'
}

/** Whether the bytes begin as a JSON text does, in any encoding. */
export function looksLikeJson(bytes: Uint8Array): boolean {
  const start = Buffer.from(bytes.subarray(0, 4096)).toString('latin1').replaceAll('\0', '')
  return /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)*\s*(\[\s*)*(\{\s*["}]|\]|$)/.test(start)
}

export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes)
  if (encoding === 'utf-32') throw invalidFile('The file', 'it is in UTF-32. Save it as UTF-8')
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_ENCODING_INVALID_ENCODED_DATA') {
      throw invalidFile(
        'The file',
        `${messageOf(error)}. A scope this large travels as --format yjs`,
      )
    }
    const lines = Buffer.from(bytes).toString('latin1').split(LINE_BREAK)
    const bad = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')))
    const where = encoding === 'utf-8' ? `Line ${bad + 1}` : 'The file'
    throw invalidFile(where, `it is not valid ${encoding.toUpperCase()}. Save the file as UTF-8`)
  }
}

function parsed(text: string): Located | undefined {
  try {
    return { value: JSON.parse(text) }
  } catch {
    return undefined
  }
}

/** `JSON.parse` does not say where it failed. */
function syntaxError(text: string, firstLine: number): Error {
  let offset: number | undefined
  try {
    visit(text, { onError: (_, at) => void (offset ??= at) }, { disallowComments: true })
  } catch {
    // Nesting too deep for this parser leaves the place unknown.
  }
  const found = text.slice(offset).split(LINE_BREAK, 1)[0].slice(0, 30)
  const isCutShort = text.slice(offset).trim() === ''
  const line = firstLine - 1 + lineAt(text, isCutShort ? text.trimEnd().length : (offset ?? 0))
  const column = text.slice(0, offset).split(LINE_BREAK).at(-1)!.length + 1
  const problem = isCutShort ? 'it ends too soon' : `at ${JSON.stringify(found)}, column ${column}`
  return invalidFile(`Line ${line}`, `this is not valid JSON: ${problem}`)
}

/** The one value of a JSON text, or the values of JSON Lines. */
export function parseValues(decoded: string): Located[] {
  // Files that were joined have a mark at the start of each part, and DOS ends one with Ctrl-Z.
  // eslint-disable-next-line no-control-regex
  const text = decoded.replace(/(^|[\r\n])\uFEFF+/g, '$1').replace(/\x1a\s*$/, '')
  if (text.trim() === '') throw invalidFile('The file', 'it is empty')
  const whole = parsed(text)
  if (whole) return [whole]

  const lines = text
    .split(LINE_BREAK)
    .map((content, at) => ({ content: content.trim(), line: at + 1 }))
    .filter(({ content }) => content !== '')
  const isJsonLines = lines[0].content.startsWith('{"') || parsed(lines[0].content)
  const [{ content: first }] = lines
  if (!isJsonLines || first.endsWith('[') || first.endsWith(',')) throw syntaxError(text, 1)
  return lines.map(({ content, line }) => {
    const located = parsed(content)
    if (!located) throw syntaxError(content, line)
    return { ...located, line }
  })
}
