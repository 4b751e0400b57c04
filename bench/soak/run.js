// Mixed load with reloads and killed threads: npm run soak -- [minutes]
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freePort, start } from '../../test/support/processes.js';
import { median } from '../support/table.js';
import { bridgeLoad, httpLoad, mqttLoad } from './load.js';

const LANES = 8;
const SETTLE_TIME = 35_000;
/** Longer than a drain, so that each disturbance is over before the next. */
const STEP = 10_000;
/** How far the last third's median may be above the first third's: a share, plus a few. */
const SLACK = { residentMb: [0.15, 10], heapMb: [0.1, 3], descriptors: [0, 8], timers: [0, 8] };
/** The calm steps let a thread grow old enough to show a leak. */
const CYCLE = ['reload', 'calm', 'kill', 'calm', 'calm'];

const steps = Math.ceil((Number(process.argv[2] ?? 10) * 60_000) / STEP);
const [http, mqtt] = [await freePort(), await freePort()];
const script = fileURLToPath(new URL('./server.js', import.meta.url));
const server = start(undefined, process.execPath, ['--expose-gc', script, http, mqtt], {
  stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  env: { HOST: '127.0.0.1' },
});
await server.printed(/ready/);
server.exited.then((status) => {
  console.error(`The server ended (${status}):\n${server.output}`);
  process.exit(1);
});

const answers = new Map();
let lastId = 0;
server.child.on('message', (answer) => answers.get(answer.id)(answer));
async function command(name, argument) {
  const id = ++lastId;
  server.child.send({ id, name, argument });
  const { result, error } = await new Promise((resolve) => answers.set(id, resolve));
  answers.delete(id);
  if (error) throw new Error(error);
  return result;
}

const loads = {
  http: httpLoad(http),
  bus: (n) => command('echo', n),
  bridge: bridgeLoad(http),
  mqtt: await mqttLoad(mqtt),
};
const counts = {};
const problems = new Set();
let phase = 'calm';
let running = true;
let lastNumber = 0;

async function lane(kind) {
  counts[kind] ??= { answered: 0, 'failed with a killed thread': 0 };
  while (running) {
    const n = ++lastNumber;
    let timer;
    const late = new Promise((resolve) => {
      timer = setTimeout(resolve, SETTLE_TIME, 'nothing');
    });
    try {
      const answer = await Promise.race([loads[kind](n), late]);
      if (answer === n) counts[kind].answered++;
      else problems.add(`${kind}: a request got ${answer} in time`);
    } catch (error) {
      if (phase === 'kill') counts[kind]['failed with a killed thread']++;
      else problems.add(`${kind}: ${error.code ?? error.message} in a step of ${phase}`);
    }
    clearTimeout(timer);
    await delay(5);
  }
}
const lanes = Object.keys(loads).flatMap((kind) => Array.from({ length: LANES }, () => lane(kind)));

const samples = [];
for (let step = 0; step < steps; step++) {
  phase = CYCLE[step % CYCLE.length];
  await Promise.all([delay(STEP), phase === 'calm' || command(phase)]);
  samples.push(await command('vitals'));
  console.log(`${(step + 1) * (STEP / 1000)} s, ${phase}:`, JSON.stringify(samples.at(-1)));
}
running = false;
await Promise.all(lanes);

const third = Math.ceil(samples.length / 3);
for (const [name, [share, few]] of Object.entries(SLACK)) {
  const [early, late] = [samples.slice(0, third), samples.slice(-third)].map((part) =>
    median(part.map((sample) => sample[name])),
  );
  console.log(`${name}: ${early} at first, ${late} at last`);
  if (late > early * (1 + share) + few) problems.add(`${name} grew from ${early} to ${late}`);
}
console.table(counts);
console.log(problems.size > 0 ? `FAILED\n${[...problems].join('\n')}` : 'Passed');
process.exit(problems.size > 0 ? 1 : 0);
