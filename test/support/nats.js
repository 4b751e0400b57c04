import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { clusterStatus, natsCluster } from 'verticle/cluster';
import { FAR } from './far.js';
import { tempFolder } from './files.js';
import { findCommand, needsCommand } from './needs.js';
import { freePort, start, verticle } from './processes.js';
import { eventually, runtimeFor } from './runtime.js';

const NODE = fileURLToPath(new URL('./fixtures/node.js', import.meta.url));

/** For tests that are not about failures: a busy machine must not look like a dead node. */
export const PATIENT = { nodeTimeout: 60_000, outageTimeout: 60_000, lockLease: 60_000 };

export const needsNats = () => needsCommand('nats-server');

/** A NATS server on loopback that goes with the test `t`. `config` is added to its configuration. */
export async function startNats(t, { jetstream = true, config = '', port } = {}) {
  const folder = tempFolder();
  const file = join(folder, 'nats.conf');
  const store = jetstream ? `jetstream { store_dir: ${JSON.stringify(folder)} }` : '';
  let running;
  const server = {
    port,
    get url() {
      return `nats://127.0.0.1:${server.port}`;
    },
    get pid() {
      return running.child.pid;
    },
    printed: (pattern) => running.printed(pattern),
    stop: (signal = 'SIGKILL') => running.stop(signal),
    /** Starts it again after `stop`, with the same port and data. */
    async start() {
      writeFileSync(file, `listen: "127.0.0.1:${server.port ?? -1}"\n${store}\n${config}\n`);
      running = start(t, findCommand('nats-server'), ['-c', file]);
      server.port = Number((await running.printed(/client connections on 127.0.0.1:(\d+)/))[1]);
      await running.printed(/Server is ready/);
    },
  };
  await server.start();
  return server;
}

/** Three NATS servers that form a cluster, once they have elected a leader. */
export async function startNatsCluster(t) {
  const ports = [await freePort(), await freePort(), await freePort()];
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`).join(', ');
  const servers = await Promise.all(
    ports.map((port, index) => {
      const cluster = `cluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}] }`;
      return startNats(t, { config: `server_name: s${index}\n${cluster}` });
    }),
  );
  await Promise.any(
    servers.map((server) => server.printed(/Self is new JetStream cluster metadata leader/)),
  );
  return servers;
}

/** A plain NATS client, which closes with the test `t`. */
export async function natsClient(t, url) {
  const { connect } = await import('@nats-io/transport-node');
  const connection = await connect({ servers: url, reconnect: false });
  t.after(() => connection.close());
  return connection;
}

/** A node in this process, as `runtimeFor` gives it. `options` are those of `natsCluster`. */
export function nodeFor(t, url, options = {}, runtimeOptions = {}) {
  return runtimeFor(t, {
    ...runtimeOptions,
    cluster: natsCluster(url, { ...PATIENT, ...options }),
  });
}

/**
 * A node in a process of its own, once `ctx`'s node can see it. Besides what `start` gives, it has
 * `id`, and `ctx` and `deploy`, which make it a place for `farSide`.
 */
export async function nodeProcess(t, ctx, url, options = {}) {
  const control = `node.${randomUUID()}`;
  const started = verticle(t, [
    ...['run', NODE, '--event-loops', '1', '--conf', JSON.stringify({ control, far: FAR.href })],
    ...['--cluster', String(url), '--cluster-conf', JSON.stringify({ ...PATIENT, ...options })],
  ]);
  const [, id] = await started.printed(/This is node (\w+)/);
  const ask = async (body) => (await ctx.bus.request(control, body, { timeout: 0 })).body;
  await eventually(async () => (await clusterStatus(ctx)).nodes.some((node) => node.id === id));
  const deploy = async (config) => {
    const deployment = await ask({ config });
    // The node may be gone by now, and its deployments with it.
    return { undeploy: () => ask({ deployment }).catch(() => undefined) };
  };
  return Object.assign(started, { id, ctx, deploy });
}

/** A place for the behaviour suites, whose far side is in another process. */
export async function otherNode() {
  const ends = [];
  const t = { after: (end) => ends.unshift(end) };
  const close = async () => {
    for (const end of ends) await end();
  };
  try {
    const { url } = await startNats(t);
    const { ctx } = await nodeFor(t, url);
    return { ctx, deploy: (await nodeProcess(t, ctx, url)).deploy, close };
  } catch (error) {
    await close();
    throw error;
  }
}
