// The process under test. It obeys its parent's commands, and makes the load on the bus.
import { readdirSync } from 'node:fs';
import { createRuntime } from 'verticle';
import { threadVitals } from './vitals.js';

const [http, mqtt] = process.argv.slice(2).map(Number);
const runtime = await createRuntime({ eventLoops: 2, log: { level: 'warn' } });
const { bus } = runtime;
await runtime.deploy(new URL('./service.ts', import.meta.url), {
  instances: 2,
  config: { http, mqtt },
});

const commands = {
  echo: async (n) => (await bus.request('echo', n)).body,
  reload: () => runtime.reload(),
  kill: () => bus.send('die'),
  async vitals() {
    const replies = await Promise.all([0, 1].map((n) => bus.request(`vitals.${n}`)));
    const threads = [threadVitals(), ...replies.map(({ body }) => body)];
    const sum = (name) => Math.round(threads.reduce((total, thread) => total + thread[name], 0));
    return {
      residentMb: Math.round(process.memoryUsage.rss() / 2 ** 20),
      heapMb: sum('heapMb'),
      timers: sum('timers'),
      descriptors: readdirSync('/dev/fd').length,
    };
  },
};
process.on('disconnect', () => process.exit());
process.on('message', ({ id, name, argument }) =>
  commands[name](argument).then(
    (result) => process.send({ id, result }),
    (error) => process.send({ id, error: error.code ?? error.message }),
  ),
);
console.log('ready');
