import { afterAll, beforeAll, describe, onTestFinished, test } from 'vitest'
import { missing, requireServices } from './services.js'
import { startWire } from './wire.js'

/** Where a package is not installed the suite is left out, with a word. In CI it fails. */
export function describeWith(packages, name, suite) {
  const absent = missing(...packages).join(' and ')
  if (!absent) return describe(name, suite)
  if (process.env.CI) return test(name, () => requireServices(...packages))
  process.stderr.write(`Left out, for want of ${absent}: ${name}\n`)
  return describe.skip(name, suite)
}

/** One instance for a whole suite. The object is filled in before its first test. */
export function shared(start) {
  const service = {}
  beforeAll(async () => void Object.assign(service, await start()))
  afterAll(() => service.dispose?.())
  return service
}

export function closing(resource) {
  onTestFinished(() => resource.close())
  return resource
}

/** A way to the service that can fail, and the URL that takes it. */
export async function wireTo(service) {
  const wire = closing(await startWire(service.port))
  return { ...wire, url: service.urlAt(wire.port) }
}

let names = 0
export const freshName = () => `test_${++names}`
