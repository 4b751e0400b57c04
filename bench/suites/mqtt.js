import { mosquittoCommand } from '../../test/support/mosquitto.js';
import { LOAD_CORE, SERVER_CORE } from '../support/bench.js';

const ROUNDS = 3;
const IDLE_CLIENTS = 5000;
const on = { cores: SERVER_CORE };

export default async function (bench) {
  const listening = async (server) => [
    server,
    Number((await server.printed(/mqtt:\/\/[\d.]+:(\d+)/))[1]),
  ];
  const brokers = {
    Verticle: () => listening(bench.verticle('ours/mqtt.ts', [], on)),
    Aedes: () => listening(bench.node('peers/aedes.js', [], on)),
    async Mosquitto() {
      const { command, args, port } = await mosquittoCommand(
        'set_tcp_nodelay true\nconnection_messages false',
      );
      const server = bench.start(command, args, on);
      await server.printed(/running/);
      return [server, port];
    },
  };

  /** A broker with a load of its own. `rate` measures one round. */
  const start = async (name) => {
    const [server, port] = await brokers[name]();
    const load = bench.node('support/mqtt-load.js', [], { cores: LOAD_CORE });
    let jobs = 0;
    const ask = async (job) => {
      load.child.stdin.write(`${JSON.stringify({ port, ...job })}\n`);
      return Number((await load.printed(/done (\d+)\n/, ++jobs))[1]);
    };
    const rate = async () => {
      const before = server.cpuSeconds();
      return (await ask({ name: 'run', seconds: 0.75 })) / (server.cpuSeconds() - before);
    };
    return { server, ask, rate };
  };
  const startAll = async () => {
    const all = [];
    for (const name of Object.keys(brokers)) all.push([name, await start(name)]);
    return all;
  };

  const shapes = {
    'one-to-one': { groups: 10, fanOut: 1, window: 100 },
    'one-to-100': { groups: 1, fanOut: 100, window: 20 },
  };
  const rows = Object.entries(shapes)
    .flatMap(([name, shape]) =>
      [0, 1].map((qos) => ({
        work: `MQTT ${name}, QoS ${qos}`,
        job: { ...shape, qos },
        targets: { Aedes: 1.5 },
      })),
    )
    .concat({
      work: 'MQTT one-to-one, QoS 1, one message at a time',
      job: { groups: 100, fanOut: 1, window: 1, qos: 1 },
    })
    .filter(({ work }) => bench.wants(work));
  const running = rows.length > 0 ? await startAll() : [];
  for (const { job, ...row } of rows) {
    for (const [, { ask, rate }] of running) await ask({ name: 'groups', ...job }).then(rate);
    const contenders = Object.fromEntries(running.map(([name, { rate }]) => [name, rate]));
    await bench.compare({ ...row, unit: 'deliveries per CPU second', contenders, rounds: ROUNDS });
  }
  await bench.close();

  const matching = 'MQTT message among 100,000 subscriptions';
  if (bench.wants(matching)) {
    const contenders = {};
    for (const [name, count] of [
      ['Verticle', 100_000],
      ['Verticle with 10,000', 10_000],
    ]) {
      const { ask, rate } = await start('Verticle');
      await ask({ name: 'filters', count }).then(rate);
      contenders[name] = async () => 1e6 / (await rate());
    }
    const targets = { 'Verticle with 10,000': 2 };
    await bench.compare({
      work: matching,
      unit: 'µs of CPU',
      contenders,
      targets,
      lowerIsBetter: true,
      rounds: ROUNDS,
    });
    await bench.close();
  }

  const memory = 'MQTT idle client with one subscription';
  if (bench.wants(memory)) {
    const measure =
      ({ server, ask }) =>
      async () => {
        // The first clients also pay for compiled code and the young heap.
        await ask({ name: 'idle', count: IDLE_CLIENTS / 2 });
        const before = server.residentMb();
        await ask({ name: 'idle', count: IDLE_CLIENTS });
        return ((server.residentMb() - before) * 1024) / IDLE_CLIENTS;
      };
    const contenders = Object.fromEntries(
      (await startAll()).map(([name, one]) => [name, measure(one)]),
    );
    await bench.compare({
      work: memory,
      unit: 'KB resident',
      contenders,
      lowerIsBetter: true,
      rounds: 1,
    });
  }
}
