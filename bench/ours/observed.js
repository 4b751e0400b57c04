// Usage: observed.js http|bus off|metrics|traces
import { createRuntime } from 'verticle';
import { measureOnRequest } from '../support/round-trips.js';

const [work, telemetry] = process.argv.slice(2);
const runtime = await createRuntime({ eventLoops: 1 });
await runtime.deploy(new URL('./observed-verticle.js', import.meta.url), { config: { work, telemetry } });
await measureOnRequest(async (load) => (await runtime.bus.request('measure', load)).body);
