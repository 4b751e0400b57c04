// Starts NATS and the three nodes. A node that dies is started again, as an orchestrator would.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { delimiter, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const RESTART_DELAY = 3000;
const cli = fileURLToPath(new URL('./cli/main.js', import.meta.resolve('verticle')));
const nodes = new Set();
let stopping = false;

// Debian keeps nats-server in /usr/sbin.
const env = { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
const flags = [
  '--addr',
  '127.0.0.1',
  '--port',
  '-1',
  '--jetstream',
  '--store_dir',
  resolve('.verticle/nats'),
];
// In a group of its own, so that Ctrl+C leaves it running until the nodes have stopped.
const nats = spawn('nats-server', flags, {
  env,
  detached: true,
  stdio: ['ignore', 'ignore', 'pipe'],
});
process.on('exit', () => {
  for (const child of [...nodes, nats]) child.kill();
});
nats.on('error', () =>
  fail('This needs nats-server: apt-get install nats-server, or see nats.io.'),
);

let natsLog = '';
nats.on('close', () => stopping || fail(`NATS has ended:\n${natsLog}`));
const url = await new Promise((found) => {
  createInterface(nats.stderr).on('line', (line) => {
    natsLog = `${natsLog}${line}\n`.slice(-1000);
    const [, address] = /client connections on (\S+)/.exec(line) ?? [];
    if (address) found(`nats://${address}`);
  });
});
console.log(`NATS is at ${url}`);

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
for (const name of ['orders', 'billing', 'gateway']) void keepRunning(name);

async function keepRunning(name) {
  const file = fileURLToPath(new URL(`./${name}.ts`, import.meta.url));
  while (!stopping) {
    const node = spawn(process.execPath, [
      cli,
      'run',
      file,
      '--cluster',
      url,
      '--log-format',
      'pretty',
    ]);
    nodes.add(node);
    console.log(`${name} has the process id ${node.pid}`);
    for (const output of [node.stdout, node.stderr]) {
      createInterface(output).on('line', (line) => console.log(`${name.padEnd(8)}${line}`));
    }
    await once(node, 'close');
    nodes.delete(node);
    if (!stopping) await sleep(RESTART_DELAY);
  }
}

async function stop() {
  stopping = true;
  await Promise.all([...nodes].map((node) => node.kill() && once(node, 'close')));
  process.exit();
}

function fail(message) {
  console.error(message);
  process.exit(1);
}
