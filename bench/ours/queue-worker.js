// A job counts once it has been stored, handled and acknowledged.
import { setTimeout as sleep } from 'node:timers/promises';
import { openQueue } from 'verticle/queue';

export default async function (ctx) {
  const queue = await openQueue(ctx, 'bench', ctx.config);
  const open = new Map();
  queue.consume(({ body }) => open.get(body.id)(), { concurrency: 256 });
  let id = 0;

  ctx.bus.consumer('measure', async ({ body: { inFlight, seconds } }) => {
    const began = performance.now();
    const first = id;
    const lane = async () => {
      while (performance.now() - began < seconds * 1000) {
        const job = { id: ++id, name: 'widget', price: 9.5, inStock: true, tag: 'blue' };
        await Promise.all([new Promise((handled) => open.set(job.id, handled)), queue.add(job)]);
        open.delete(job.id);
      }
    };
    await Promise.all(Array.from({ length: inFlight }, lane));
    while (Object.values(await queue.counts()).some(Boolean)) await sleep(1);
    return (id - first) / ((performance.now() - began) / 1000);
  });
}
