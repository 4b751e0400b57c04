import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { serveHttp } from 'verticle/http';
import { serveTcp } from 'verticle/net';
import { createTestKit } from 'verticle/testing';
import { tempFolder } from '../../support/files.js';

const folder = tempFolder({
  'server.ts': `import { serveHttp } from 'verticle/http';
    export default async (ctx) => {
      await serveHttp(ctx, { port: 8080 }, async (req) => {
        const { body: price } = await ctx.bus.request('price', await req.json());
        await ctx.bus.publish('quoted', price);
        return { price, currency: ctx.config.currency, instance: ctx.instance };
      });
    };`,
  'parent.ts': `export default (ctx) => ctx.deploy('./server.ts');`,
  'leaky.ts': `export default (ctx) => {
      ctx.setPeriodic(1000, () => {});
      setInterval(() => {}, 1000).unref();
      clearTimeout(setTimeout(() => {}, 60000));
      ctx.bus.consumer('leak', () => void setInterval(() => {}, 1000));
    };`,
});

async function kitFor(t, options) {
  const kit = await createTestKit(options);
  t.after(() => kit.close());
  return kit;
}

test('deploys with config on a free port, stands in for an address and waits for a message', async (t) => {
  const kit = await kitFor(t);
  const price = await kit.stub('price', ({ body }) => body.items * 3);
  const app = await kit.deploy(join(folder, 'server.ts'), {
    instances: 2,
    config: { currency: 'EUR' },
  });
  assert.notEqual(app.port, 8080);
  assert.deepEqual(app.servers, [{ protocol: 'http', port: app.port }]);

  const replies = [];
  const quote = async (items) =>
    replies.push(await (await app.fetch('/', { json: { items } })).json());
  await quote(1);
  const message = await kit.waitFor('quoted', () => quote(2), { where: ({ body }) => body > 3 });
  assert.equal(message.body, 6);
  assert.deepEqual(replies.map(({ instance }) => instance).sort(), [0, 1]);
  assert.equal(replies[0].currency, 'EUR');
  assert.deepEqual((await price.next()).body, { items: 1 });
  assert.deepEqual((await price.next()).body, { items: 2 });
  await assert.rejects(price.next({ timeout: 5 }), { code: 'WAIT_TIMEOUT', message: /to price/ });

  const second = await kit.deploy(join(folder, 'parent.ts'));
  assert.notEqual(second.port, app.port);
  await price.close();
  assert.equal((await second.fetch('/')).status, 500);
  assert.equal((await kit.logged(/NO_HANDLERS/)).level, 'error');
});

test('tells servers apart, keeps a shared port shared, and says when there is none', async (t) => {
  const kit = await kitFor(t);
  const both = async (ctx) => {
    await serveTcp(ctx, { port: 7000 }, (socket) => socket.end());
    await serveHttp(ctx, { port: 7001, share: true }, () => 'hello');
  };
  const [a, b] = [await kit.deploy(both), await kit.deploy(both)];
  assert.notEqual(a.port, b.port);
  assert.equal(a.url, b.url);
  assert.equal(await (await a.fetch('/')).text(), 'hello');
  await assert.rejects(a.fetch('elsewhere'), { code: 'INVALID_ARGUMENT' });
  await assert.rejects((await kit.deploy(() => {})).fetch('/'), { code: 'NO_SERVER' });
});

test('each visitor keeps its own cookies', async (t) => {
  const kit = await kitFor(t);
  const app = await kit.deploy((ctx) =>
    serveHttp(ctx, {}, (req, res) => {
      if (req.query.set) res.header('set-cookie', req.query.set);
      return req.header('cookie') ?? 'none';
    }),
  );
  const [ann, bob] = [app.visitor(), app.visitor()];
  const text = async (caller, path) => (await caller.fetch(path)).text();
  await text(ann, '/?set=a=1');
  await text(ann, '/?set=b=2');
  assert.equal(await text(bob, '/'), 'none');
  assert.equal(await text(ann, '/?set=a=;Max-Age=0'), 'a=1; b=2');
  assert.equal(await text(ann, '/'), 'b=2');
});

test('closing names a timer that a thread was left with, and its line', async () => {
  const kit = await createTestKit();
  await kit.deploy(join(folder, 'leaky.ts'));
  await kit.bus.request('leak');
  await assert.rejects(kit.close(), ({ code, message }) => {
    assert.equal(code, 'LEFT_OPEN');
    assert.match(message, /:\n- a timer of .*leaky\.ts:5:\d+\)?$/);
    return true;
  });
});

test("closing names a function's server, a hung stop and an open wait, but nothing of the test's", async (t) => {
  const kit = await createTestKit({ stopTimeout: 3000 });
  const [leaked, mine] = [createServer(), createServer()];
  t.after(() => [leaked, mine].map((server) => server.close()));
  await once(mine.listen(0, '127.0.0.1'), 'listening');
  await kit.deploy(async function careless(ctx) {
    await once(leaked.listen(0, '127.0.0.1'), 'listening');
    ctx.onStop(() => new Promise(() => {}));
  });
  const waiting = assert.rejects((await kit.stub('never')).next({ timeout: 0 }), {
    code: 'CLOSED',
  });
  await assert.rejects(kit.close(), ({ message }) => {
    assert.deepEqual(message.split('\n- ').slice(1), [
      'careless#0 overran the stop deadline of 3000 ms in its stop hooks',
      'a server of careless',
      'a wait for a message to never',
    ]);
    return true;
  });
  await waiting;
});
