import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { createTestKit } from 'verticle/testing';
import { tempFolder } from '../../test/support/files.js';
import { needsCommand } from '../../test/support/needs.js';
import { freePort, start } from '../../test/support/processes.js';
import { eventually } from '../../test/support/runtime.js';

test('the Redis feature', needsCommand('redis-server'), async (t) => {
  const port = String(await freePort());
  const cli = (...args) =>
    execFileSync('redis-cli', ['-h', '127.0.0.1', '-p', port, ...args], { encoding: 'utf8' });
  const connections = () =>
    cli('client', 'list')
      .split('\n')
      .filter((line) => line && !line.includes('cmd=client|list'))
      .map((line) => line.split(' ')[0]);
  async function startRedis() {
    const args = ['--bind', '127.0.0.1', '--port', port, '--save', ''];
    const server = start(t, 'redis-server', args, { cwd: tempFolder() });
    await server.printed(/ready to accept connections/i);
    return server;
  }
  const redis = await startRedis();

  const threads = [];
  process.on('worker', (worker) => threads.push(worker));
  const kit = await createTestKit({ eventLoops: 1 });
  t.after(() => kit.close());
  const config = { redis: `redis://127.0.0.1:${port}` };
  const app = await kit.deploy(new URL('main.ts', import.meta.url), { instances: 2, config });
  const [, serviceThread] = threads;
  const get = (path) => app.fetch(path, { headers: { connection: 'close' } });
  const health = async () =>
    (await (await get('/health')).json()).checks.find(({ id }) => id === 'redis').status;
  const metrics = async () => (await get('/metrics')).text();
  const headline = async () => (await (await get('/')).json()).headline;
  const spreads = (news) =>
    eventually(async () => {
      cli('publish', 'news', news);
      return (await headline()) === news && (await headline()) === news;
    });
  const first = connections();

  await t.test('serves all instances on two connections, with health and metrics', async () => {
    assert.deepEqual(await (await get('/')).json(), { headline: 'No news yet', visits: 1 });
    assert.match(await metrics(), /^redis_commands_total 1$/m);
    assert.equal(await health(), 'UP');
    await spreads('Rain');
    assert.equal(first.length, 2);
  });

  await t.test('keeps them through a reload and a dead thread', async () => {
    await kit.ctx.reload();
    await spreads('Snow');
    await threads.at(-1).terminate();
    await kit.logged(/Restarted main.ts#0/);
    await kit.logged(/Restarted main.ts#1/);
    await spreads('Hail');
    assert.deepEqual(connections(), first);
  });

  await t.test('subscribes again when its own thread has died', async () => {
    await serviceThread.terminate();
    await kit.logged(/Restarted redis/);
    await spreads('Fog');
    assert.notDeepEqual(connections(), first);
  });

  await t.test('is down while Redis is', async () => {
    await redis.stop();
    assert.equal(await health(), 'DOWN');
    await startRedis();
    await eventually(async () => (await health()) === 'UP');
    await spreads('Sun');
  });

  await t.test('gives up a channel with its last listener', async () => {
    assert.match(await metrics(), /^redis_channels 1$/m);
    await app.undeploy();
    assert.equal(cli('publish', 'news', 'Dusk').trim(), '0');
  });
});
