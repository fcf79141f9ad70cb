import { describeValue, messageOf } from '../../../src/errors.js'

/** A reply's body: its value, or its text and why that is not JSON. */
export interface Body {
  readonly value: unknown
  readonly fault?: string
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g
const LONG_INTEGER = /^-?\d{16,}$/

/** A byte-order mark counts for more than a declared charset. */
function encodingOf(bytes: Uint8Array, contentType: string): string {
  if (bytes[0] === 0xef && bytes[1] === 0xbb) return 'utf-8'
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le'
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be'
  return /charset="?([\w-]+)/i.exec(contentType)?.[1] ?? 'utf-8'
}

/** An integer that a number would round, such as a 64-bit id, is read as a string. */
function parseJson(text: string): unknown {
  const value: unknown = JSON.parse(text)
  if (!/\d{16}/.test(text)) return value
  const quoted = text.replace(STRING_OR_NUMBER, (token) =>
    LONG_INTEGER.test(token) && String(Number(token)) !== token ? `"${token}"` : token,
  )
  return quoted === text ? value : JSON.parse(quoted)
}

export function decodeBody(bytes: Uint8Array, { headers, statusText }: Response): Body {
  if (bytes.length === 0) return { value: undefined }
  const encoding = encodingOf(bytes, headers.get('content-type') ?? '')
  let text: string
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes).trim()
  } catch {
    const fault = `bytes that are not ${encoding}. Declare their charset in Content-Type`
    return { value: new TextDecoder().decode(bytes), fault }
  }
  // Some frameworks fill an empty reply with the name of its status.
  if (['', 'OK', 'Created', 'Accepted', statusText].includes(text)) return { value: undefined }
  try {
    return { value: parseJson(text) }
  } catch (error) {
    if (/^[[{]/.test(text)) return { value: text, fault: `damaged JSON (${messageOf(error)})` }
    const found = text.startsWith('<') ? 'an HTML or XML page' : 'text'
    return { value: text, fault: `${found}: ${describeValue(text)}` }
  }
}
