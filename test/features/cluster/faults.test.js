// Three nodes under load, with the default timeouts, and one fault each.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { jetstreamManager } from '@nats-io/jetstream';
import { natsCluster } from 'verticle/cluster';
import { tempFolder } from '../../support/files.js';
import { natsClient, needsNats, startNats, startNatsCluster } from '../../support/nats.js';
import { verticle } from '../../support/processes.js';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { startRelay } from './relay.js';

const LOAD = fileURLToPath(new URL('./fixtures/load.js', import.meta.url));
const WORK = ['heard', 'count', 'put', 'added', 'locked'];
const CLEAR_FAILURES = ['RECEIVER_LOST', 'CLUSTER_UNAVAILABLE', 'LOCK_TIMEOUT'];

/** `urls` has what each of the nodes a, b and c connects to. */
async function underLoad(t, urls) {
  const ledger = join(tempFolder({ ledger: '' }), 'ledger');
  const read = () =>
    readFileSync(ledger, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const nodes = {};
  const start = (name, url) => {
    const conf = JSON.stringify({ name, ledger });
    nodes[name] = verticle(t, [
      'run',
      LOAD,
      '--event-loops',
      '1',
      '--cluster',
      url,
      '--conf',
      conf,
    ]);
  };
  const until = async (check) => {
    for (const deadline = Date.now() + 90_000; !check(); await sleep(250)) {
      const logs = Object.values(nodes).map(({ output }) => output);
      assert.ok(Date.now() < deadline, `Never true: ${check}\n${logs.join('\n')}`);
    }
  };

  /** Resolves once each of the nodes has done all kinds of work anew, and had replies from all. */
  async function working(names) {
    const from = read().length;
    await until(() => {
      const fresh = read().slice(from);
      const seen = new Set(
        fresh.map(({ node, kind, value }) => node + (kind === 'reply' ? value : kind)),
      );
      return names.every((node) => [...WORK, ...names].every((what) => seen.has(node + what)));
    });
  }

  /** Checks the promises, and resolves to the codes of the calls that failed. */
  async function verify(survivors, url) {
    await working(survivors);
    const values = (kind) => read().flatMap((line) => (line.kind === kind ? [line.value] : []));
    const { ctx } = await runtimeFor(t, { cluster: natsCluster(url) });
    await eventually(async () => {
      await ctx.bus.publish('rest');
      await sleep(250);
      return values('settled').length === survivors.length;
    });
    await until(() => {
      const done = new Set(values('done'));
      return values('added').every((id) => done.has(id));
    });

    const unique = (list, what) => assert.equal(new Set(list).size, list.length, `${what} twice`);
    assert.deepEqual(
      values('failed').filter((code) => !CLEAR_FAILURES.includes(code)),
      [],
    );
    unique(values('handled'), 'A request was handled');
    unique(
      read().flatMap(({ node, kind, value }) => (kind === 'heard' ? node + value : [])),
      'A publish was heard',
    );
    unique(values('count'), 'A counter gave a value');
    assert.ok((await ctx.shared.counter('tickets').get()) >= Math.max(...values('count')));
    const written = values('put');
    assert.deepEqual(await Promise.all(written.map(ctx.shared.map('writes').get)), written);
    values('fence').reduce((last, use) => {
      assert.ok(
        use.token > last.token || use.holder === last.holder,
        `${use.holder} passed after ${last.holder}`,
      );
      return use;
    });
    await ctx.close();
    return values('failed');
  }

  for (const [index, name] of ['a', 'b', 'c'].entries()) start(name, urls[index]);
  await working(['a', 'b', 'c']);
  return { nodes, start, working, verify };
}

describe('a cluster under load', { ...needsNats(), concurrency: 2 }, () => {
  test('outlasts the death of the leading server of three', async (t) => {
    const servers = await startNatsCluster(t);
    const { verify } = await underLoad(
      t,
      servers.map(({ url }) => url),
    );
    const connection = await natsClient(t, servers[0].url);
    const { cluster } = await (await jetstreamManager(connection)).streams.info(
      'KV_verticle-default',
    );
    assert.equal(cluster.replicas.length, 2);
    const [leader] = servers.splice(Number(cluster.leader.slice(1)), 1);
    await leader.stop('SIGKILL');
    assert.ok(!(await verify(['a', 'b', 'c'], servers[0].url)).includes('RECEIVER_LOST'));
  });

  test('outlasts a node being cut off for 20 seconds, and takes it back', async (t) => {
    const nats = await startNats(t);
    const relay = await startRelay(t, nats);
    const { nodes, working, verify } = await underLoad(t, [nats.url, nats.url, relay.url]);
    relay.cut();
    await Promise.all([sleep(20_000), nodes.a.printed(/is lost/).then(() => working(['a', 'b']))]);
    relay.mend();
    await verify(['a', 'b', 'c'], nats.url);
  });

  test('outlasts two nodes being killed at once, and takes a new one', async (t) => {
    const { url } = await startNats(t);
    const { nodes, start, verify } = await underLoad(t, [url, url, url]);
    await Promise.all([nodes.b.stop('SIGKILL'), nodes.c.stop('SIGKILL')]);
    start('d', url);
    await verify(['a', 'd'], url);
  });

  test('outlasts NATS being killed and started again', async (t) => {
    const nats = await startNats(t);
    const { nodes, verify } = await underLoad(t, [nats.url, nats.url, nats.url]);
    await nats.stop('SIGKILL');
    await nodes.a.printed(/Lost the link/);
    await nats.start();
    assert.ok(!(await verify(['a', 'b', 'c'], nats.url)).includes('RECEIVER_LOST'));
  });
});
