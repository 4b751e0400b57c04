// Usage: observed.js http|bus off|metrics|ratio|sampler|traces
import { createRuntime } from 'verticle';
import { measureOnRequest } from '../support/round-trips.js';

const [work, telemetry] = process.argv.slice(2);
const runtime = await createRuntime({ eventLoops: 1 });
await runtime.deploy(new URL('./observed-verticle.js', import.meta.url), {
  config: { work, telemetry },
});
// Gives requests for each second of CPU, which other processes disturb less than the clock.
await measureOnRequest(async (load) => {
  const [cpu, began] = [process.cpuUsage(), performance.now()];
  const rate = (await runtime.bus.request('measure', load)).body;
  const { user, system } = process.cpuUsage(cpu);
  return (rate * (performance.now() - began) * 1000) / (user + system);
});
