import { randomUUID } from 'node:crypto';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { roundTrips } from '../support/round-trips.js';

/** A program sends many kinds of record, and V8 runs code that has seen only one much faster. */
const OTHER_BODIES = ['user', 'order', 'cart', 'invoice', 'mail', 'stock', 'price', 'event'].map(
  (kind) => ({ [kind]: 1, at: 'noon' }),
);

export default async function (ctx) {
  const { bus } = ctx;
  // Each instance has an address of its own, so that its requests stay on its thread.
  const address = `echo.${randomUUID()}`;
  bus.consumer(address, ({ body }) => body);
  const router = new Router().get('/measure/:inFlight/:seconds', async ({ params }) => {
    for (const body of OTHER_BODIES) await bus.request(address, body);
    const load = { inFlight: Number(params.inFlight), seconds: Number(params.seconds) };
    return roundTrips((item) => bus.request(address, item), load);
  });
  await serveHttp(ctx, { port: 0 }, router);
}
