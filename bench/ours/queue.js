// Usage: queue.js FILE|URL
import { createRuntime } from 'verticle';
import { natsCluster } from 'verticle/cluster';
import { measureOnRequest } from '../support/round-trips.js';

const [store] = process.argv.slice(2);
const cluster = store.startsWith('nats:') ? natsCluster(store) : undefined;
const runtime = await createRuntime({ eventLoops: 1, cluster });
await runtime.deploy(new URL('./queue-worker.js', import.meta.url), { config: { file: store } });
console.log('ready');
await measureOnRequest(async (load) => (await runtime.bus.request('measure', load)).body);
