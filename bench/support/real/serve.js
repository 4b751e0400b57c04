// Starts PostgreSQL and nginx as the suite `real` has them, and runs a command with their variables:
// node bench/support/real/serve.js node --cpu-prof dist/cli/main.js run bench/ours/real.ts
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { services } from './services.js';

const [command, ...args] = process.argv.slice(2);
const started = await Promise.all(Object.values(services).map((start) => start()));
const env = Object.assign({ ...process.env }, ...started.map((service) => service.env));
const child = spawn(command, args, { env, stdio: 'inherit' });
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.removeAllListeners(signal).on(signal, () => child.kill(signal));
}
[process.exitCode] = await once(child, 'exit');
for (const service of started) await service.stop();
