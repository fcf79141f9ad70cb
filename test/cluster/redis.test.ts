import { Redis } from 'ioredis'
import { expect, onTestFinished, test } from 'vitest'
import { redisBus } from 'y-jetstream/redis'
import { AWKWARD_NAMES, patternedBytes } from '../../src/testing/acceptance.js'
import { recordingLogger } from '../server/fixtures.js'
import { closing, describeWith, shared, wireTo } from './fixtures.js'
import { startRedis } from './services.js'

const bytes = (text) => new TextEncoder().encode(text)

test.each([
  [undefined],
  ['127.0.0.1:6379'],
  ['redis://:hunter2/@127.0.0.1'],
  ['redis://:hunter2%@127.0.0.1'],
])('redisBus refuses %s without showing it', (url) => {
  expect(() => redisBus(url)).toThrow(/^redisBus expected a URL(?!.*hunter2)/)
})

describeWith(['redis-server'], 'redisBus', () => {
  const redis = shared(startRedis)
  const open = (url = redis.url, options = {}) =>
    closing(redisBus(url, { logger: recordingLogger(), ...options }))

  async function listen(bus, topic = 'topic') {
    const heard = { messages: [], subscribed: 0 }
    heard.cancel = bus.subscribe(topic, {
      onMessage: (message) => heard.messages.push(Buffer.from(message).toString('latin1')),
      onSubscribed: () => heard.subscribed++,
    })
    await expect.poll(() => heard.subscribed).toBe(1)
    return heard
  }

  function administrator() {
    const client = new Redis(redis.url)
    onTestFinished(() => client.disconnect())
    return client
  }

  test('carries bytes exactly, each to its own topic', async () => {
    const [sender, receiver] = [open(), open()]
    const topics = [...AWKWARD_NAMES, '*']
    const heard = await Promise.all(topics.map((topic) => listen(receiver, topic)))
    const messages = topics.map((_, at) => patternedBytes(600).subarray(at, at + 300))
    topics.forEach((topic, at) => sender.publish(topic, messages[at]))
    await expect
      .poll(() => heard.map((each) => each.messages))
      .toEqual(messages.map((message) => [Buffer.from(message).toString('latin1')]))
  })

  test('a topic has several subscribers, and its channel ends with the last', async () => {
    const bus = open()
    const [first, second] = [await listen(bus), await listen(bus)]
    first.cancel()
    bus.publish('topic', bytes('a'))
    await expect.poll(() => second.messages).toEqual(['a'])
    expect([first.messages, first.subscribed]).toEqual([[], 1])
    second.cancel()
    const third = await listen(bus)
    bus.publish('topic', bytes('b'))
    await expect.poll(() => third.messages).toEqual(['b'])
    third.cancel()
    const admin = administrator()
    await expect.poll(() => admin.pubsub('CHANNELS')).toEqual([])
  })

  test('another prefix or database number is another bus', async () => {
    const buses = [open(), open(`${redis.url}/1`), open(redis.url, { prefix: 'staging' })]
    const heard = await Promise.all(buses.map((bus) => listen(bus)))
    for (const [at, bus] of buses.entries()) {
      bus.publish('topic', bytes(`${at}`))
      await expect.poll(() => heard[at].messages).toEqual([`${at}`])
    }
    expect(heard.map(({ messages }) => messages)).toEqual([['0'], ['1'], ['2']])
  })

  test('a bus that is closed at once still sends, and then does nothing', async () => {
    const heard = await listen(open())
    const brief = open()
    brief.publish('topic', bytes('early'))
    await brief.close()
    brief.publish('topic', bytes('late'))
    open().publish('topic', bytes('last'))
    await expect.poll(() => heard.messages).toEqual(['early', 'last'])
  })

  test('after a restart it says that it is subscribed again, and logs the outage once', async () => {
    const logger = recordingLogger()
    const bus = open(redis.url, { logger, timeout: 1000 })
    const before = await listen(bus)
    await redis.stop()
    await expect.poll(() => logger.lines).toHaveLength(1)
    bus.publish('topic', bytes('lost'))
    const [during] = await Promise.all([listen(bus, 'other'), redis.start()])
    bus.publish('topic', bytes('a'))
    bus.publish('other', bytes('b'))
    await expect.poll(() => [before.messages, during.messages]).toEqual([['a'], ['b']])
    expect(before.subscribed).toBe(2)
    await expect.poll(() => logger.lines.map((line) => line.slice(0, 4))).toEqual(['warn', 'info'])
  })

  test.each(['normal', 'pubsub'])('the loss of its %s connection alone is told', async (type) => {
    const heard = await listen(open())
    await administrator().client('KILL', 'TYPE', type)
    await expect.poll(() => heard.subscribed).toBe(2)
  })

  test('a connection that dies silently is replaced', async () => {
    const wire = await wireTo(redis)
    const heard = await listen(open(wire.url, { timeout: 500 }))
    wire.freeze()
    await expect.poll(() => heard.subscribed).toBeGreaterThan(1)
    open().publish('topic', bytes('a'))
    await expect.poll(() => heard.messages).toEqual(['a'])
  })

  test('a subscription that Redis refuses is logged, and tried again', async () => {
    const admin = administrator()
    await admin.acl('SETUSER', 'limited', 'on', '>word', '+@all', 'resetchannels')
    const logger = recordingLogger()
    const bus = open(`redis://limited:word@127.0.0.1:${redis.port}`, { logger, timeout: 500 })
    const allow = async () => {
      await expect.poll(() => logger.lines.join()).toContain('NOPERM')
      await admin.acl('SETUSER', 'limited', '&y-jetstream:*')
    }
    await Promise.all([listen(bus), allow()])
  })

  test('a wrong password is named as the cause, and shown nowhere', async () => {
    const logger = recordingLogger()
    open(`redis://:hunter2@127.0.0.1:${redis.port}`, { logger })
    await expect.poll(() => logger.lines.join()).toContain('WRONGPASS')
    expect(logger.lines.join()).not.toContain('hunter2')
  })
})
