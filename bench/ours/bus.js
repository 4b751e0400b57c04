// Usage: bus.js two-threads | cpu-bound INSTANCES
import { createRuntime } from 'verticle';
import { measureOnRequest } from '../support/round-trips.js';

const [layout, instances = 1] = process.argv.slice(2);
const runtime = await createRuntime({ eventLoops: 2 });
await runtime.deploy(new URL('./bus-consumer.js', import.meta.url), {
  instances: Number(instances),
  config: { cpuBound: layout === 'cpu-bound' },
});
await runtime.deploy(new URL('./bus-caller.js', import.meta.url));
await measureOnRequest(async (load) => (await runtime.bus.request('measure', load)).body);
