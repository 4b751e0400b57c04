import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { describe, test } from 'node:test';
import { HttpError } from 'verticle';
import { httpEndpoint, messageSource, openDiscovery } from 'verticle/discovery';
import { serveHttp } from 'verticle/http';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { freePort } from '../../support/processes.js';
import { eventually, runtimeFor } from '../../support/runtime.js';

const PUBLISHER = new URL('./fixtures/publisher.js', import.meta.url);

/** `open(t)` gives the context that looks things up, and the one that publishes them. */
function discoveryBehaviour(open) {
  const it = (title, body) =>
    test(title, async (t) => {
      const [ctx, other] = await open(t);
      const verticle = async () => {
        const made = {};
        const { undeploy } = await other.deploy(async (ctx) => {
          Object.assign(made, { ctx, discovery: await openDiscovery(ctx) });
        });
        return { ...made, undeploy };
      };
      const hear = async (address) => {
        const heard = [];
        await ctx.bus.consumer(address, ({ body }) => void heard.push(body)).ready;
        return heard;
      };
      await body({ ctx, other, discovery: await openDiscovery(ctx), verticle, hear });
    });

  it('finds records by name, type, status and metadata', async ({ discovery, verticle }) => {
    const far = (await verticle()).discovery;
    const metadata = { zone: 'East', shard: 2, since: new Date(1) };
    const cache = await far.publish({
      name: 'Cache',
      type: 'redis',
      location: { db: 1 },
      metadata,
      status: 'UNKNOWN',
    });
    await far.publish(messageSource('prices', 'prices.live'));
    await far.publish({ name: 'old', status: 'OUT_OF_SERVICE' });
    const names = async (filter) =>
      (await discovery.findAll(filter)).map(({ name }) => name).sort();

    assert.match(cache.registration, /^[0-9a-f-]{36}$/);
    assert.deepEqual(await discovery.find('cache'), { ...cache, status: 'UP', metadata });
    assert.deepEqual(await names(), ['Cache', 'prices']);
    assert.deepEqual(await names({ status: '*' }), ['Cache', 'old', 'prices']);
    assert.deepEqual(await names({ status: 'out_of_service', type: 'unknown' }), ['old']);
    assert.deepEqual(await names({ type: 'message-source' }), ['prices']);
    assert.deepEqual(await names(({ location }) => !location.db), ['prices']);
    for (const filter of [
      { zone: 'EAST' },
      { zone: '*' },
      { shard: 2, since: new Date(1) },
      { registration: cache.registration },
    ]) {
      assert.deepEqual(await names(filter), ['Cache']);
    }
    for (const filter of [{ zone: 'west' }, { constructor: '*' }, 'cach', 'old']) {
      assert.equal(await discovery.find(filter), undefined);
    }
    (await discovery.find('cache')).metadata.zone = 'changed';
    assert.deepEqual(await names({ zone: 'east' }), ['Cache']);
  });

  it('announces a record, its update and its end, once each', async ({
    discovery,
    verticle,
    hear,
  }) => {
    const heard = await hear('vertx.discovery.announce');
    const { registration, ...record } = await (await verticle()).discovery.publish({ name: 'a' });
    await eventually(() => heard.length === 1);
    const updated = await discovery.update(registration, { status: 'OUT_OF_SERVICE' });
    assert.deepEqual(await discovery.findAll({ status: '*' }), [updated]);
    await assert.rejects(discovery.update(registration, { status: 'FINE' }), {
      code: 'INVALID_ARGUMENT',
    });
    await discovery.unpublish(registration);
    assert.deepEqual(await discovery.findAll({ status: '*' }), []);
    await assert.rejects(discovery.unpublish(registration), { code: 'NO_SUCH_RECORD' });
    await eventually(() => heard.length === 3);
    assert.deepEqual(heard, [
      record,
      { ...record, registration, status: 'OUT_OF_SERVICE' },
      { ...record, status: 'DOWN' },
    ]);
  });

  it('drops a record with its verticle, or its thread', async ({
    ctx,
    other,
    discovery,
    verticle,
    hear,
  }) => {
    const heard = await hear('vertx.discovery.announce');
    const far = await verticle();
    await far.discovery.publish({ name: 'a' });
    await far.undeploy();
    assert.equal(await discovery.find('a'), undefined);

    const waiting = discovery.waitFor('mortal');
    await other.deploy(PUBLISHER);
    const first = await waiting;
    await assert.rejects(discovery.proxy('mortal').die(), { code: 'RECEIVER_LOST' });
    const second = await discovery.waitFor(
      ({ registration }) => registration !== first.registration,
    );
    assert.deepEqual(await discovery.findAll(), [second]);
    await eventually(() => heard.length === 5);
    assert.deepEqual(
      heard.map(({ status }) => status),
      ['UP', 'DOWN', 'UP', 'DOWN', 'UP'],
    );
    assert.equal(ctx.bus.losses().noConsumer, 0);
  });

  it('fails no call to a service while it reloads', async ({ other, discovery }) => {
    await other.deploy(PUBLISHER);
    const service = discovery.proxy('mortal');
    const threads = new Set([await service.thread()]);
    const reload = other.reload();
    while (threads.size < 2) threads.add(await service.thread());
    await reload;
    assert.equal((await discovery.findAll()).length, 1);
  });

  it('balances HTTP calls over the live records', async ({ discovery, verticle, hear }) => {
    const usage = await hear('vertx.discovery.usage');
    const client = await discovery.httpClient('shop');
    await assert.rejects(client.get('/'), { code: 'SERVICE_UNAVAILABLE', message: /name=shop/ });
    const serve = async (mark) => {
      const far = await verticle();
      const server = await serveHttp(
        far.ctx,
        { port: 0 },
        async (req) => `${mark} ${req.path} ${await req.text()}`,
      );
      return {
        ...far,
        ...(await far.discovery.publish(httpEndpoint('shop', { ...server, root: 'api' }))),
      };
    };
    const answers = async () => {
      const all = [];
      while (all.length < 4) all.push(await (await client.post('/x', { body: 'y' })).text());
      return all.sort();
    };
    const [a, b] = [await serve('a'), await serve('b')];
    assert.deepEqual(await answers(), ['a /api/x y', 'a /api/x y', 'b /api/x y', 'b /api/x y']);
    await discovery.update(a.registration, { status: 'OUT_OF_SERVICE' });
    await a.discovery.publish(httpEndpoint('shop', { host: '127.0.0.1', port: await freePort() }));
    assert.deepEqual(await answers(), Array(4).fill('b /api/x y'));
    await b.undeploy();
    await assert.rejects(client.get('/'), {
      code: 'SERVICE_UNAVAILABLE',
      message: /can be reached/,
    });
    await client.close();
    await eventually(() => usage.length === 6);
    const ids = (kind) =>
      usage.filter(({ type }) => type === kind).map(({ id, record }) => id + record.name);
    assert.deepEqual(ids('bind').sort(), ids('release').sort());
  });

  it('calls the methods of a service through a proxy', async ({ discovery, verticle }) => {
    class Stock {
      constructor(mark) {
        this.mark = mark;
      }
      count(book, spare = 0n) {
        if (!book) throw new HttpError(404, 'No such book');
        return [this.mark, book, spare];
      }
    }
    const far = (await verticle()).discovery;
    const first = await far.publishService('stock', new Stock('a'));
    await far.publishService('stock', new Stock('b'));
    const stock = await discovery.proxy('stock');
    assert.deepEqual([await stock.count('x'), await stock.count('x')].sort(), [
      ['a', 'x', 0n],
      ['b', 'x', 0n],
    ]);
    await discovery.unpublish(first.registration);
    for (const spare of [1n, 2n])
      assert.deepEqual(await stock.count('x', spare), ['b', 'x', spare]);
    await assert.rejects(stock.count(), { failureCode: 404 });
    await assert.rejects(stock.mark(), ({ cause }) => cause.code === 'NO_SUCH_METHOD');
  });
}

describe('discovery on one node', () => {
  discoveryBehaviour(async (t) => Array(2).fill((await runtimeFor(t)).ctx));

  test('a wait ends on timeout or abort, and a bad record is refused', async (t) => {
    const { ctx } = await runtimeFor(t);
    const discovery = await openDiscovery(ctx);
    await assert.rejects(discovery.waitFor('x', { timeout: 5 }), { code: 'SERVICE_UNAVAILABLE' });
    await assert.rejects(
      discovery.waitFor('x', { signal: AbortSignal.abort(new Error('enough')) }),
      /enough/,
    );
    for (const record of [
      undefined,
      {},
      { name: 'a', metadata: [] },
      { name: 'a', status: 'up' },
    ]) {
      await assert.rejects(discovery.publish(record), { code: 'INVALID_ARGUMENT' });
    }
    const large = { name: 'a', metadata: { text: 'x'.repeat(70_000) } };
    await assert.rejects(discovery.publish(large), { code: 'VALUE_TOO_LARGE' });
    const { location } = await discovery.publishService('a', { ping() {} });
    for (const action of ['constructor', '__proto__', 'toString', randomUUID()]) {
      const call = ctx.bus.request(location.endpoint, [], { headers: { action } });
      await assert.rejects(call, ({ cause }) => cause.code === 'NO_SUCH_METHOD');
    }
  });

  test('an HTTP record names where others can reach the server', () => {
    const endpointOf = (location) => httpEndpoint('a', { port: 81, ...location }).location.endpoint;
    assert.equal(endpointOf({ host: '::1', ssl: true }), 'https://[::1]:81/');
    assert.equal(endpointOf({ host: '0.0.0.0' }), `http://${hostname()}:81/`);
    assert.throws(() => endpointOf({ host: 'a@b' }), { code: 'INVALID_ARGUMENT' });
  });
});

describe('discovery between two nodes', needsNats(), () => {
  test('announces to a node that has only a consumer', async (t) => {
    const { url } = await startNats(t, { jetstream: false });
    const [listener, publisher] = [(await nodeFor(t, url)).ctx, (await nodeFor(t, url)).ctx];
    const heard = [];
    const note = ({ body }) => void heard.push(`${body.name} ${body.status}`);
    await listener.bus.consumer('vertx.discovery.announce', note).ready;
    await (await openDiscovery(publisher)).publish({ name: 'a' });
    await eventually(() => heard.length === 1);
    await publisher.close();
    await eventually(() => heard.length === 2);
    assert.deepEqual(heard, ['a UP', 'a DOWN']);
  });

  discoveryBehaviour(async (t) => {
    const { url } = await startNats(t, { jetstream: false });
    return [(await nodeFor(t, url)).ctx, (await nodeFor(t, url)).ctx];
  });
});
