import { expect, test } from 'vitest'
import { describeWith, shared } from '../cluster/fixtures.js'
import { startPostgres, startRedis } from '../cluster/services.js'
import { buildMachine, contentOf, open, SCHEMA, served, workplace } from './fixtures.js'

describeWith(['postgresql', 'redis-server'], 'the command on PostgreSQL and Redis', () => {
  const [postgres, redis] = [shared(startPostgres), shared(startRedis)]

  test('copies a folder there, serves it from two servers, and exports it', async () => {
    const { cli, json, serve, store } = workplace()
    const content = contentOf(await buildMachine(await serve()))
    expect(await json('copy', store, postgres.url)).toMatchObject({ copied: 1 })
    const exported = await cli('export', 'machine', '--store', postgres.url)
    expect(exported.stdout).toBe((await cli('export', 'machine')).stdout)

    const env = { PORT: '0', Y_JETSTREAM_STORE: postgres.url, Y_JETSTREAM_BUS: redis.url }
    const servers = [
      await served(['--schema', SCHEMA], env),
      await served(['--schema', SCHEMA], env),
    ]
    const [one, two] = await Promise.all(servers.map((server) => open(server, 'machine')))
    expect(contentOf(one)).toEqual(content)
    one.root.title = 'Across'
    await expect.poll(() => two.root.title).toBe('Across')
    for (const server of servers)
      expect(JSON.stringify(await server.stop())).not.toContain('s3cret')
  })
})
