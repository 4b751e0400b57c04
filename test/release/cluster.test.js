// A node of the release and a node of this build, in one cluster.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { clusterStatus } from 'verticle/cluster';
import { Reason } from 'verticle/mqtt';
import { root } from '../../scripts/project.js';
import { connect, lasting, unique } from '../features/mqtt/support.js';
import { tempFolder } from '../support/files.js';
import { needsNats, nodeFor, PATIENT, startNats } from '../support/nats.js';
import { start } from '../support/processes.js';
import { eventually } from '../support/runtime.js';
import { needsRelease, release } from './support.js';

const RICH = {
  at: new Date(1),
  n: 1n,
  bytes: Buffer.of(0, 255),
  map: new Map([[1, new Set([2])]]),
};
const range = (length) => Array.from({ length }, (_, index) => index);

/** `node.run(fn, ...args)` runs `fn(kit, ...args)` there, so `fn` can use nothing from around it. */
async function startNode(t, ctx, url, name, checkout) {
  const cwd = tempFolder({
    'node.mjs': readFileSync(new URL('./fixtures/node.js', import.meta.url)),
  });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(checkout, join(cwd, 'node_modules/verticle'));
  const args = [
    ...[join(checkout, 'dist/cli/main.js'), 'run', 'node.mjs', '--event-loops', '1'],
    ...['--conf', JSON.stringify({ name })],
    ...['--cluster', url, '--cluster-conf', JSON.stringify(PATIENT)],
  ];
  const started = start(t, process.execPath, args, { cwd });
  const [, id, http, mqtt] = await started.printed(/Node (\w+), HTTP (\d+), MQTT (\d+)\./);
  await eventually(async () => (await clusterStatus(ctx)).nodes.some((node) => node.id === id));
  const run = async (fn, ...args) =>
    (await ctx.bus.request(`run.${name}`, { source: String(fn), args }, { timeout: 60_000 })).body;
  return { name, http, mqtt: Number(mqtt), run };
}

describe('a cluster with a node of the release', { ...needsNats(), ...needsRelease() }, () => {
  const ends = [];
  const whole = { after: (end) => ends.unshift(end) };
  const nodes = {};

  before(async () => {
    const { url } = await startNats(whole);
    const { ctx } = await nodeFor(whole, url, {}, { eventLoops: 1 });
    nodes.release = await startNode(whole, ctx, url, 'release', release);
    nodes.build = await startNode(whole, ctx, url, 'build', root);
  });
  after(async () => {
    for (const end of ends) await end();
  });

  /** Runs with each version in each role. `name` is one that no other test has. */
  function bothWays(title, body) {
    for (const [from, to] of [
      ['release', 'build'],
      ['build', 'release'],
    ]) {
      test(`${title}, from the ${from} to the ${to}`, (t) =>
        body({ t, from: nodes[from], to: nodes[to], name: randomUUID() }));
    }
  }

  bothWays('a request carries values, headers and its user', async ({ from, to, name }) => {
    await to.run(({ ctx }, name) => {
      const answer = ({ body, headers, user }) => [body, headers, user.id, user.has('admin')];
      return ctx.bus.consumer(name, answer).ready;
    }, name);
    const ask = async ({ ctx, createUser }, name, body) => {
      const user = createUser({ id: 'u1', authorities: ['admin'] });
      return (await ctx.bus.request(name, body, { user, headers: { a: 'b' } })).body;
    };
    for (const body of [RICH, { small: 1 }, 'text', undefined]) {
      assert.deepEqual(await from.run(ask, name, body), [body, { a: 'b' }, 'u1', true]);
    }
  });

  bothWays('a failure keeps its cause', async ({ from, to, name }) => {
    await to.run(({ ctx, HttpError }, name) => {
      return ctx.bus.consumer(name, () => Promise.reject(new HttpError(404, 'No such'))).ready;
    }, name);
    const failure = await from.run(({ ctx, HttpError }, name) => {
      const read = (error) => [error.failureCode, error.message, error.cause instanceof HttpError];
      return ctx.bus.request(name).catch(read);
    }, name);
    assert.deepEqual(failure, [404, 'No such', true]);
  });

  bothWays('sends and publishes pass a short queue in order', async ({ from, to, name }) => {
    await to.run(({ ctx, state }, name) => {
      state.seen = [];
      const note = ({ body, published }) => state.seen.push([body, published]);
      return ctx.bus.consumer(name, note, { maxQueued: 8 }).ready;
    }, name);
    await from.run(async ({ ctx }, name) => {
      for (let n = 0; n < 100; n++) await ctx.bus[n % 2 ? 'publish' : 'send'](name, n);
      await ctx.bus.request(name, 100);
    }, name);
    assert.deepEqual(
      await to.run(({ state }) => state.seen),
      range(101).map((n) => [n, n % 2 === 1]),
    );
  });

  bothWays('a consumer that leaves gives its queue back', async ({ from, to, name }) => {
    await to.run(({ ctx, state }, name) => {
      state.paused = ctx.bus.consumer(name, () => 'the paused one');
      state.paused.pause();
      return state.paused.ready;
    }, name);
    await from.run(({ ctx, state }, name) => {
      state.asked = ctx.bus.request(name);
      return ctx.bus.consumer(name, () => 'the other').ready;
    }, name);
    await eventually(() => to.run(({ state }) => state.paused.queued));
    await to.run(({ state }) => state.paused.unregister());
    assert.equal(await from.run(async ({ state }) => (await state.asked).body), 'the other');
  });

  bothWays('maps, sets and counters are shared', async ({ from, to, name }) => {
    const write = async ({ ctx: { shared } }, name, value) => [
      await shared.map(name).get('key'),
      await shared.map(name).putIfAbsent('key', value, { ttl: 600_000 }),
      await shared.set(name).add(value),
      await shared.counter(name).increment(2),
    ];
    assert.deepEqual(await from.run(write, name, RICH), [undefined, true, true, 2]);
    assert.deepEqual(await to.run(write, name, RICH), [RICH, false, false, 4]);
  });

  bothWays('a lock has one holder, and its token rises', async ({ from, to, name }) => {
    const first = await from.run(({ ctx, state }, name) => {
      const ended = new Promise((end) => Object.assign(state, { end }));
      return new Promise((held) => {
        ctx.shared.withLock(name, ({ token }) => Promise.all([held(token), ended]));
      });
    }, name);
    const take = ({ ctx }, name, timeout) =>
      ctx.shared.withLock(name, ({ token }) => token, { timeout }).catch(({ code }) => code);
    assert.equal(await to.run(take, name, 100), 'LOCK_TIMEOUT');
    await from.run(({ state }) => state.end());
    assert.ok((await to.run(take, name, 0)) > first);
  });

  bothWays('a job is added once, and retried', async ({ from, to, name }) => {
    const add = async ({ ctx, openQueue, createUser }, name, body) => {
      const options = { id: 'one', headers: { a: 'b' }, user: createUser({ id: 'u1' }) };
      return (await (await openQueue(ctx, name)).add(body, options)).duplicate;
    };
    assert.equal(await from.run(add, name, RICH), false);
    assert.equal(await to.run(add, name, RICH), true);
    const job = await to.run(async ({ ctx, openQueue }, name) => {
      const queue = await openQueue(ctx, name);
      return new Promise((done) => {
        const handle = ({ attempt, body, headers, user }) => {
          if (attempt === 1) throw new Error('Once more');
          done([attempt, body, headers, user.id]);
        };
        queue.consume(handle, { retryDelay: 1 });
      });
    }, name);
    assert.deepEqual(job, [2, RICH, { a: 'b' }, 'u1']);
  });

  bothWays('MQTT messages cross, and are retained', async ({ t, from, to, name }) => {
    const [publisher, subscriber] = [await connect(t, from.mqtt), await connect(t, to.mqtt)];
    const properties = { correlationData: Buffer.of(0, 255) };
    await subscriber.subscribe(name, 2);
    await publisher.publish(name, 'kept', { qos: 2, retain: true, properties });
    await subscriber.receive({ payload: 'kept', qos: 2, properties });
    const late = await connect(t, to.mqtt);
    await late.subscribe(name);
    await late.receive({ payload: 'kept', retain: true });
  });

  bothWays('an MQTT session moves with its messages', async ({ t, from, to }) => {
    const id = unique();
    const first = await connect(t, from.mqtt, lasting(id, { receiveMaximum: 1 }));
    const publisher = await connect(t, from.mqtt);
    await first.subscribe(id, 1);
    await publisher.publish(id, 'in flight');
    await first.expect('publish');
    await publisher.publish(id, 'queued');
    const second = await connect(t, to.mqtt, lasting(id));
    assert.equal(second.connack.sessionPresent, true);
    await first.expectClose(Reason.SESSION_TAKEN_OVER);
    await second.receive({ payload: 'in flight', dup: true });
    await second.receive({ payload: 'queued' });
    await publisher.publish(id, 'live');
    await second.receive({ payload: 'live' });
  });

  bothWays('a SockJS request reaches its session', async ({ from, to, name }) => {
    const post = ({ http }, path, body) =>
      fetch(`http://127.0.0.1:${http}/echo/0/${name}/${path}`, { method: 'POST', body });
    assert.equal((await post(from, 'xhr_send', '["early"]')).status, 404);
    assert.equal(await (await post(to, 'xhr')).text(), 'o\n');
    for (const [sender, poller] of [
      [from, from],
      [to, from],
      [from, to],
    ]) {
      assert.equal((await post(sender, 'xhr_send', '["hello"]')).status, 204);
      assert.equal(await (await post(poller, 'xhr')).text(), `a["hello at ${to.name}"]\n`);
    }
  });
});
