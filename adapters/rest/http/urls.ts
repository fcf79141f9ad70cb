import { describeValue, JetstreamError } from '../../../src/errors.js'
import { textCodec } from '../../../src/schema/codecs.js'

type QueryValue = string | number | boolean

/** An array repeats its key, and undefined is left out. */
export type Query = Readonly<Record<string, QueryValue | readonly QueryValue[] | undefined>>

const ABSOLUTE = /^([a-z][a-z\d+.-]*:)?\/\//i

/** Stands in for the origin of a URL that may be relative. It is never contacted. */
const ANY_ORIGIN = 'http://origin.invalid'

function splitQuery(url: string): [path: string, query: string] {
  const [, path, query = ''] = /^([^?#]*)(\?[^#]*)?/.exec(url)!
  return [path, query]
}

const join = (left: string, right: string): string =>
  `${left.replace(/\/$/, '')}/${right.replace(/^\//, '')}`

export function withBase(baseUrl: string, url: string): string {
  return baseUrl === '' || ABSOLUTE.test(url) ? url : join(baseUrl, url)
}

export function withId(root: string, id: string, className: string): string {
  // No encoding keeps "." and ".." from being taken as steps to another resource.
  if (id === '.' || id === '..' || textCodec.accept(id) === undefined) {
    const message = `${className}: the id ${describeValue(id)} cannot be part of a URL`
    throw new JetstreamError('no-url', message, { className })
  }
  const [path, query] = splitQuery(root)
  return join(path, encodeURIComponent(id)) + query
}

/** A key of `query` replaces the same key in the URL. */
export function withQuery(url: string, query: Query | undefined): string {
  if (!query) return url
  const [path, own] = splitQuery(url)
  const params = new URLSearchParams(own)
  for (const [key, values] of Object.entries(query)) {
    if (values === undefined) continue
    params.delete(key)
    for (const value of [values].flat()) params.append(key, String(value))
  }
  return params.size > 0 ? `${path}?${params}` : path
}

/** The query of a `Link` header's next page. Its address is not used, so it cannot lead away. */
export function nextPageIn(link: string | null): Query | undefined {
  const target = /<([^>]*)>[^<]*\brel="?(?:[\w ]* )?next\b/i.exec(link ?? '')?.[1]
  if (target === undefined) return undefined
  const params = new URLSearchParams(splitQuery(target)[1])
  const entries = [...params.keys()].map((key) => [key, params.getAll(key)] as const)
  return Object.fromEntries(entries.map(([key, all]) => [key, all.length > 1 ? all : all[0]]))
}

/** The last segment of a `Location`, if it lies directly below the URL that was posted to. */
export function idInLocation(location: string | null, posted: string): string | undefined {
  if (location === null) return undefined
  try {
    const list = new URL(posted, ANY_ORIGIN)
    const [id, parent] = new URL(location, list).pathname.split('/').filter(Boolean).reverse()
    const isBelow = parent === list.pathname.split('/').filter(Boolean).at(-1)
    return isBelow && id ? decodeURIComponent(id) : undefined
  } catch {
    return undefined
  }
}
