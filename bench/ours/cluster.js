// Usage: cluster.js consumer|caller URL
import { createRuntime } from 'verticle';
import { natsCluster } from 'verticle/cluster';
import { measureOnRequest } from '../support/round-trips.js';

const [role, url] = process.argv.slice(2);
const runtime = await createRuntime({ eventLoops: 1, cluster: natsCluster(url) });
await runtime.deploy(new URL(`./bus-${role}.js`, import.meta.url));
console.log('ready');
await measureOnRequest(async (load) => (await runtime.bus.request('measure', load)).body);
