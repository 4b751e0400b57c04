// What a node, an address and a request cost in traffic, as NATS counts it, and an address in memory.
// Usage: node --expose-gc cluster-cost.js URL MONITOR_URL
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { createRuntime } from 'verticle';
import { natsCluster } from 'verticle/cluster';

const NODES = 5;
const IDLE_SECONDS = 4;
const ADDRESSES = 20_000;
const REQUESTS = 1000;

const [url, monitor] = process.argv.slice(2);
const join = () => createRuntime({ cluster: natsCluster(url), log: { level: 'warn' } });
const sent = async () => (await (await fetch(`${monitor}/varz`)).json()).out_bytes;
const heap = () => globalThis.gc() ?? process.memoryUsage().heapUsed;
async function growth(read, work) {
  const before = await read();
  await work();
  return (await read()) - before;
}

const nodes = [await join()];
const [home] = nodes;
const consumers = Array.from({ length: ADDRESSES }, () =>
  home.bus.consumer(randomUUID(), ({ body }) => body),
);
await consumers.at(-1).ready;
const joinOne = async () => nodes.push(await join());
const address = (await growth(sent, joinOne)) / ADDRESSES;
const memory = (await growth(heap, joinOne)) / ADDRESSES;

const item = { id: 1, name: 'widget', price: 9.5, inStock: true, tag: 'blue' };
const askAll = async () => {
  for (let n = 0; n < REQUESTS; n++) await nodes[1].bus.request(consumers[0].address, item);
};
const request = (await growth(sent, askAll)) / REQUESTS;

while (nodes.length < NODES) await joinOne();
await sleep(500);
const idle =
  (await growth(sent, () => sleep(IDLE_SECONDS * 1000))) / IDLE_SECONDS / (NODES * (NODES - 1));
console.log(`costs ${JSON.stringify({ address, memory, request, idle })}`);
process.exit();
