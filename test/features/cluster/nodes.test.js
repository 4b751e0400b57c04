import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { clusterStatus, natsCluster, onClusterEvent } from 'verticle/cluster';
import { openDiscovery } from 'verticle/discovery';
import { FAR, farSide } from '../../support/far.js';
import { needsNats, nodeFor, nodeProcess, startNats } from '../../support/nats.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { startRelay } from './relay.js';

const PUBLISHER = new URL('../discovery/fixtures/publisher.js', import.meta.url);

const range = (length) => Array.from({ length }, (_, index) => index);
const ask = async (ctx, address, options) => (await ctx.bus.request(address, 0, options)).body;
const linkIs = (ctx, state) => eventually(async () => (await clusterStatus(ctx)).link === state);

function eventsOf(ctx) {
  const events = [];
  onClusterEvent(ctx, ({ type, link, reason }) =>
    events.push([type, link ?? reason].join(' ').trim()),
  );
  return events;
}

async function cluster(t, count, options) {
  const nats = await startNats(t, { jetstream: false });
  const nodes = [];
  while (nodes.length < count) nodes.push((await nodeFor(t, nats.url, options)).ctx);
  return [nats, ...nodes];
}

describe('the nodes of a cluster', needsNats(), () => {
  test('share the sends of an address, unless a send prefers or keeps to its own', async (t) => {
    const [, ...nodes] = await cluster(t, 3);
    const [a, b] = nodes;
    for (const [index, { bus }] of nodes.entries()) await bus.consumer('who', () => index).ready;
    const answers = async (address, options) =>
      (await Promise.all(range(6).map(() => ask(a, address, options)))).sort().join('');
    assert.equal(await answers('who'), '001122');
    assert.equal(await answers('who', { near: true }), '000000');
    assert.equal(await answers('who', { localOnly: true }), '000000');

    await b.bus.consumer('private', () => 'b', { localOnly: true }).ready;
    await b.bus.consumer('public', () => 'b').ready;
    assert.equal(await ask(a, 'public', { near: true }), 'b');
    await assert.rejects(ask(a, 'public', { localOnly: true }), { type: 'NO_HANDLERS' });
    await assert.rejects(ask(a, 'private'), { type: 'NO_HANDLERS' });
  });

  test('are known at once to a new node of their name, and to no other', async (t) => {
    const [{ url }, ...nodes] = await cluster(t, 2);
    for (const [index, { bus }] of nodes.entries())
      await bus.consumer(`${index}`, () => index).ready;
    const { ctx: late } = await nodeFor(t, url);
    assert.deepEqual(await Promise.all([ask(late, '0'), ask(late, '1')]), [0, 1]);
    const { ctx: stranger } = await nodeFor(t, url, { name: 'other' });
    await assert.rejects(ask(stranger, '0'), { type: 'NO_HANDLERS' });
    const status = await clusterStatus(late);
    assert.deepEqual(
      [
        status.link,
        status.name,
        status.server,
        status.nodes.length,
        status.nodes[0].id,
        status.nodes[1].pid,
      ],
      ['up', 'default', new URL(url).host, 3, status.node, process.pid],
    );
    assert.equal((await clusterStatus((await runtimeFor(t)).ctx)).link, 'none');
  });

  test('fail no request when one stops cleanly', async (t) => {
    const [{ url }, ctx] = await cluster(t, 1);
    const events = eventsOf(ctx);
    await ctx.bus.consumer('work', () => 'near').ready;
    const node = await nodeProcess(t, ctx, url);
    const far = await farSide(t, node);
    await far(
      ({ bus }) =>
        bus.consumer('work', () => new Promise((done) => setTimeout(done, 20, 'far'))).ready,
    );
    let answered = 0;
    const lane = async () => {
      while (events.length < 2) answered += (await ask(ctx, 'work')) === 'far';
    };
    const load = Promise.all(range(50).map(lane));
    await eventually(() => answered > 100);
    assert.equal(await node.stop(), 0);
    await load;
    assert.deepEqual(events, ['join', 'leave stopped']);
  });

  test('give up a killed one within 5 seconds, with its requests and records', async (t) => {
    const { url } = await startNats(t, { jetstream: false });
    const { ctx } = await runtimeFor(t, { cluster: natsCluster(url) });
    const discovery = await openDiscovery(ctx);
    const events = eventsOf(ctx);
    const node = await nodeProcess(t, ctx, url);
    const far = await farSide(t, node);
    await far(({ bus }) => bus.consumer('work', () => new Promise(() => {})).ready);
    await far(async ({ ctx }, file) => void (await ctx.deploy(file)), PUBLISHER.href);
    await discovery.waitFor('mortal');
    const announced = deferred();
    await ctx.bus.consumer('vertx.discovery.announce', ({ body }) => announced.resolve(body)).ready;
    const held = ask(ctx, 'work', { timeout: 0 }).catch((error) => error.code);
    await node.stop('SIGKILL');
    const killedAt = Date.now();
    await ctx.bus.consumer('work', () => 'near').ready;
    assert.deepEqual(events, ['join'], 'ready waited for the silent node');
    assert.equal(await held, 'RECEIVER_LOST');
    assert.ok(Date.now() - killedAt < 5000);
    assert.deepEqual(
      await Promise.all(range(4).map(() => ask(ctx, 'work'))),
      Array(4).fill('near'),
    );
    assert.deepEqual([await discovery.findAll(), (await announced.promise).status], [[], 'DOWN']);
    assert.deepEqual(events, ['join', 'leave lost']);
  });

  test('lose, repeat and reorder nothing when connections break', async (t) => {
    const nats = await startNats(t, { jetstream: false, config: 'max_payload: 4096' });
    const relays = [await startRelay(t, nats), await startRelay(t, nats)];
    const [a, b] = [(await nodeFor(t, relays[0].url)).ctx, (await nodeFor(t, relays[1].url)).ctx];
    const seen = [];
    await b.bus.consumer('line', ({ body }) => seen.push(body.n), { maxQueued: 100 }).ready;
    let sent = 0;
    for (const relay of [...relays, ...relays]) {
      const next = () => ({ n: sent++, text: 'é'.repeat(sent * 3) });
      const replies = range(300).map((n) => a.bus[n % 5 ? 'request' : 'publish']('line', next()));
      await replies[1];
      relay.cut();
      await sleep(20);
      relay.mend();
      await Promise.all(replies);
    }
    assert.deepEqual(seen, range(sent));
  });

  test('deliver locally while NATS is away, then fail clearly, then carry on', async (t) => {
    const [nats, a, b] = await cluster(t, 2, { outageTimeout: 1000 });
    const events = eventsOf(a);
    await b.bus.consumer('far', () => 'b').ready;
    await b.bus.consumer('both', () => 'b').ready;
    await nats.stop();
    await linkIs(a, 'down');
    const waiting = ask(a, 'far', { timeout: 0 }).catch((error) => error.code);
    await a.bus.consumer('both', () => 'a').ready;
    assert.deepEqual([await ask(a, 'both'), await ask(a, 'both')], ['a', 'a']);
    assert.equal(await waiting, 'CLUSTER_UNAVAILABLE');
    await assert.rejects(a.bus.send('far'), { code: 'CLUSTER_UNAVAILABLE' });
    await assert.rejects(a.shared.map('m').get('k'), { code: 'CLUSTER_UNAVAILABLE' });
    await a.shared.local.map('m').put('k', 1);

    await nats.start();
    await eventually(() => ask(a, 'far').catch(() => false), 10_000);
    assert.deepEqual(events, ['link down', 'leave lost', 'link up', 'join']);
    await eventually(async () => (await ask(b, 'both')) === 'a');
  });

  test('start before NATS does, and find each other later', async (t) => {
    const nats = await startNats(t, { jetstream: false });
    await nats.stop();
    const [a, b] = [await nodeFor(t, nats.url), await nodeFor(t, nats.url)];
    await a.logged(/Cannot reach NATS.*trying again/);
    assert.equal((await clusterStatus(a.ctx)).link, 'down');
    await b.ctx.bus.consumer('far', () => 'b').ready;
    await nats.start();
    await eventually(() => ask(a.ctx, 'far').catch(() => false));
  });

  test('hear a publish once while one of them reloads', async (t) => {
    const [, a, b] = await cluster(t, 2);
    const heard = [];
    await a.bus.consumer('heard', ({ body }) => void heard.push(body)).ready;
    await b.deploy(new URL('./fixtures/listener.js', import.meta.url));
    let reloaded = false;
    const reload = b.reload().finally(() => {
      reloaded = true;
    });
    let sent = 0;
    for (let more = 50; more > 0; more -= reloaded) {
      await a.bus.publish('news', sent++);
      await a.bus.request('news');
    }
    await reload;
    await eventually(() => heard.length >= sent);
    assert.deepEqual(
      heard.sort((x, y) => x - y),
      range(sent),
    );
  });

  test('hear at once of a thread that dies on another', async (t) => {
    const [, ctx, other] = await cluster(t, 2);
    const far = await farSide(t, { ctx, deploy: (config) => other.deploy(FAR, { config }) });
    await assert.rejects(
      far(() => process.exit(1)),
      { code: 'RECEIVER_LOST' },
    );
    assert.equal(await eventually(() => far(() => 'back').catch(() => false)), 'back');
  });
});
