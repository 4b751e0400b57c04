import { setTimeout as delay } from 'node:timers/promises';
import { urlOf } from '../../test/support/processes.js';
import { LOAD_CORE, SERVER_CORE } from '../support/bench.js';

const CLIENTS = 1000;
/** The JVM's compiler needs longer, on one core. */
const WARM_UP_SECONDS = { Verticle: 2, 'Socket.IO': 2, 'Vert.x': 12 };
/** Connected before memory is first read, so that code which loads on first use does not count. */
const FIRST_CLIENTS = 20;

export default async function (bench) {
  const options = { cores: SERVER_CORE, env: { PORT: '0' } };
  const launchers = {
    Verticle: () => bench.verticle('ours/bridge.ts', [], options),
    'Socket.IO': () => bench.node('peers/socket-io.js', [], options),
    'Vert.x': () => bench.vertx('Bridge', [], options),
  };
  const idle = { 1000: {}, 10000: {} };
  const publishers = [];
  for (const [name, launch] of Object.entries(launchers)) {
    const server = launch();
    const args = [await urlOf(server), name === 'Socket.IO' ? 'socket.io' : 'bridge'];
    const load = bench.node('support/subscribers.js', args, { cores: LOAD_CORE });
    let count = 0;
    const command = async (...words) => {
      load.child.stdin.write(`${words.join(' ')}\n`);
      return Number((await load.printed(/done (\d+)\./, ++count))[1]);
    };
    const megabytesWith = async (clients) => {
      await command('hold', clients);
      await delay(500);
      return server.residentMb();
    };
    if (bench.wants('Memory per idle client')) {
      const base = await megabytesWith(FIRST_CLIENTS);
      for (const [clients, samples] of Object.entries(idle)) {
        samples[name] = [
          (((await megabytesWith(clients)) - base) * 1024) / (clients - FIRST_CLIENTS),
        ];
      }
    }
    await command('hold', CLIENTS);
    await command('publish', WARM_UP_SECONDS[name], 1);
    const measure = async (burst) => {
      const before = server.cpuSeconds();
      const deliveries = await command('publish', bench.seconds * 0.75, burst);
      return deliveries / (server.cpuSeconds() - before);
    };
    publishers.push([name, measure]);
  }

  const contenders = (burst) =>
    Object.fromEntries(publishers.map(([name, measure]) => [name, () => measure(burst)]));
  const unit = 'deliveries per CPU second';
  await bench.compare({
    work: 'Publish to 1,000 WebSocket clients',
    unit,
    rounds: 3,
    targets: { 'Socket.IO': 1, 'Vert.x': 0.8 },
    contenders: contenders(1),
  });
  await bench.compare({
    work: 'Publish in bursts of 16 to 1,000 WebSocket clients',
    unit,
    rounds: 1,
    contenders: contenders(16),
  });
  if (!bench.wants('Memory per idle client')) return;
  for (const [clients, samples] of Object.entries(idle)) {
    const work = `Memory per idle client, of ${Number(clients).toLocaleString('en')}`;
    bench.record({ work, unit: 'KB resident', lowerIsBetter: true, samples });
  }
}
