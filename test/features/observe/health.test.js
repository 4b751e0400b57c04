import assert from 'node:assert/strict';
import { request } from 'node:http';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { addHealthCheck, serveTelemetry } from 'verticle/observe';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { verticle } from '../../support/processes.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { block, fixture, LOCAL, scrape, urlAt } from './support.js';

/** The status, and why each check is down. */
async function probe(url) {
  const response = await fetch(url);
  const { status, checks } = await response.json();
  assert.equal(status, response.ok ? 'UP' : 'DOWN');
  const down = checks.filter((check) => check.status === 'DOWN');
  return [response.status, ...down.map(({ id, reason }) => `${id}: ${reason}`)];
}

async function probed(started) {
  const runtime = await started;
  const base = urlAt(await serveTelemetry(runtime.ctx, LOCAL));
  return {
    ...runtime,
    base,
    ready: () => probe(`${base}/health/ready`),
    live: () => probe(`${base}/health/live`),
  };
}

async function command(t, ...flags) {
  const app = verticle(t, ['run', fileURLToPath(fixture('counted')), ...flags]);
  await app.printed(/Started/);
  const [[, side], [, main]] = await Promise.all(
    [1, 2].map((n) => app.printed(/Listening on ([^\s"]+)/, n)),
  );
  await eventually(async () => (await probe(`${side}/health/ready`))[0] === 200);
  return { app, side, main };
}

test("the user's checks decide, and their errors go to the log alone", async (t) => {
  const { ctx, ready, live, logged, logs } = await probed(runtimeFor(t));
  assert.deepEqual(await ready(), [200]);
  let database = () => true;
  const patient = { timeout: 30_000 };
  addHealthCheck(ctx, 'database', () => {}, patient);
  addHealthCheck(ctx, 'database', () => database(), patient);
  assert.deepEqual(await ready(), [200]);
  database = async () => false;
  assert.deepEqual([await ready(), await live()], [[503, 'database: failed'], [200]]);
  database = () => true;
  assert.deepEqual(await ready(), [200]);
  database = () => Promise.reject(new Error('password=hunter2'));
  assert.deepEqual([await ready(), await ready()], Array(2).fill([503, 'database: failed']));
  await logged(/hunter2/);
  assert.equal(logs.filter(({ err }) => err).length, 1);

  const aborted = deferred();
  const hang = ({ signal }) => new Promise(() => signal.addEventListener('abort', aborted.resolve));
  const remove = addHealthCheck(ctx, 'wedged', hang, { timeout: 20, liveness: true });
  assert.deepEqual(await live(), [503, 'wedged: timeout']);
  await aborted.promise;
  remove();
  assert.deepEqual(await live(), [200]);
  for (const args of [['', hang], ['cluster', hang], ['a'], ['a', hang, { timeout: 0 }]]) {
    assert.throws(() => addHealthCheck(ctx, ...args), { code: 'INVALID_ARGUMENT' });
  }
});

test('a node is not ready until its verticle has started', async (t) => {
  const { ctx, ready, live } = await probed(runtimeFor(t));
  const [begun, go] = [deferred(), deferred()];
  const deployed = ctx.deploy(() => begun.resolve() ?? go.promise);
  await begun.promise;
  assert.deepEqual([await ready(), await live()], [[503, 'lifecycle: starting'], [200]]);
  go.resolve();
  await deployed;
  assert.deepEqual(await ready(), [200]);
});

test('a check on a blocked thread times out', async (t) => {
  const { ctx, ready } = await probed(runtimeFor(t));
  await ctx.deploy(fixture('counted'), { config: { timeout: 300 } });
  const release = await block(t, ctx);
  assert.deepEqual(await ready(), [503, 'loop: timeout']);
  release();
  await eventually(async () => (await ready())[0] === 200);
});

test('it stays ready through reloads, and while it drains is live but not ready', async (t) => {
  const { app, side, main } = await command(t, '--stop-timeout', '60000');
  let reloading = true;
  const probing = [`${side}/health/ready`, `${main}/ready`].map(async (url) => {
    while (reloading) assert.deepEqual(await probe(url), [200]);
  });
  const reloads = async () => {
    for (const count of [1, 2]) {
      app.child.kill('SIGHUP');
      await app.printed(/Reloaded/, count);
    }
    reloading = false;
  };
  await Promise.all([reloads(), ...probing]);

  const slow = request(`${main}/slow`, { method: 'POST', agent: false });
  const reply = new Promise((resolve) => slow.on('response', resolve).write('un'));
  await app.printed(/A slow request has begun/);
  app.child.kill('SIGTERM');
  await eventually(async () => (await probe(`${side}/health/ready`))[0] === 503);
  assert.deepEqual(await probe(`${side}/health/ready`), [503, 'lifecycle: stopping']);
  assert.deepEqual(await probe(`${side}/health/live`), [200]);
  assert.ok((await scrape(side)).sum('verticle_threads') > 0);
  slow.end('hurried');
  assert.equal((await (await reply).toArray()).join(''), 'unhurried');
  app.child.kill('SIGKILL');
});

test("with --stop-delay the application's own port still serves, and says that it is not ready", async (t) => {
  const { app, main } = await command(t, '--stop-delay', '600000');
  app.child.kill('SIGTERM');
  await eventually(async () => (await probe(`${main}/ready`))[0] === 503);
  const fresh = await new Promise((resolve, reject) => {
    request(`${main}/work/1`, { agent: false }, resolve).on('error', reject).end();
  });
  assert.equal(fresh.resume().statusCode, 200);
});

test('the stop goes on once the delay is over', async (t) => {
  const { app } = await command(t, '--stop-delay', '50');
  assert.equal(await app.stop(), 0);
});

test('it is not ready while the cluster link is down', needsNats(), async (t) => {
  const nats = await startNats(t);
  const { base, ready, live } = await probed(nodeFor(t, nats.url));
  const link = async () => (await scrape(base)).sum('verticle_cluster_link_up');
  assert.deepEqual([await ready(), await link()], [[200], 1]);
  await nats.stop();
  await eventually(async () => (await ready())[0] === 503);
  assert.deepEqual(
    [await ready(), await live(), await link()],
    [[503, 'cluster: link down'], [200], 0],
  );
  await nats.start();
  await eventually(async () => (await ready())[0] === 200);
});

test('an unknown option is named, and a wish for TLS is refused', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  for (const wish of [{ tls: {} }, { ssl: true }, { cert: 'cert.pem' }]) {
    await assert.rejects(serveTelemetry(ctx, { ...LOCAL, ...wish }), /serves clear text/);
  }
  await serveTelemetry(ctx, { ...LOCAL, ssl: false, prot: 1 });
  addHealthCheck(ctx, 'stock', () => true, { livenes: true });
  assert.match((await logged(/prot/)).msg, /^serveTelemetry .* "port"/);
  assert.match((await logged(/livenes/)).msg, /^addHealthCheck .* "liveness"/);
});
