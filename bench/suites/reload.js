import { urlOf } from '../../test/support/processes.js';
import { eventually } from '../../test/support/runtime.js';

export default async function (bench) {
  const work = 'Resident memory after 100 reloads';
  if (!bench.wants(work)) return;
  const app = bench.verticle('ours/json-route.ts', ['--instances', '2'], { env: { PORT: '0' } });
  const url = `${await urlOf(app)}/hello/world`;
  const threads = app.threads();
  const resident = [];
  for (let count = 1; count <= 100; count++) {
    app.child.kill('SIGHUP');
    await app.printed(/Reloaded/, count);
    const reply = await fetch(url, { headers: { connection: 'close' } });
    if ((await reply.json()).text !== 'Hello world') throw new Error('A wrong reply');
    // The old threads end a moment after the new ones serve.
    await eventually(() => app.threads() <= threads);
    resident.push(app.residentMb());
  }
  const samples = { Verticle: resident.slice(95), 'after 10': resident.slice(5, 10) };
  bench.record({ work, unit: 'MB', samples, lowerIsBetter: true, targets: { 'after 10': 1.1 } });
}
