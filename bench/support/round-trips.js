// The load of the bus benchmarks, the same for every contender that runs on Node.
import { createInterface } from 'node:readline';

/** Keeps `inFlight` calls going for `seconds`, checks each reply, and gives the calls per second. */
export async function roundTrips(call, { inFlight, seconds }) {
  const began = performance.now();
  const end = began + seconds * 1000;
  let count = 0;
  let running = true;
  const lane = async () => {
    while (running) {
      const id = ++count;
      const reply = await call({ id, name: 'widget', price: 9.5, inStock: true, tag: 'blue' });
      if ((reply.body ?? reply).id !== id) throw new Error(`A wrong reply to ${id}`);
      // Not a timer: calls that never leave the microtask queue would starve it.
      if ((id & 255) === 0 && performance.now() > end) running = false;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return count / ((performance.now() - began) / 1000);
}

/** Answers each line "inFlight seconds" of the input with the rate that `measure` finds. */
export async function measureOnRequest(measure) {
  for await (const line of createInterface(process.stdin)) {
    const [inFlight, seconds] = line.split(' ').map(Number);
    console.log(`rate ${await measure({ inFlight, seconds })}`);
  }
}
