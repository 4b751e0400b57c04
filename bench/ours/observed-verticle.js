import { trace } from '@opentelemetry/api';
import { serveHttp } from 'verticle/http';
import { enableTracing, metricsRoute } from 'verticle/observe';
import { Router } from 'verticle/web';
import { roundTrips } from '../support/round-trips.js';

export default async function (ctx) {
  const { bus, config } = ctx;
  const router = new Router().get(
    '/hello/:name',
    async (req) => (await bus.request('echo', { text: `Hello ${req.params.name}` })).body,
  );
  if (config.telemetry === 'metrics') router.get('/metrics', await metricsRoute(ctx));
  if (config.telemetry === 'ratio')
    await enableTracing(ctx, './observed-tracer.js', { ratio: 0.01 });
  if (config.telemetry === 'sampler') await enableTracing(ctx, './observed-sampler.js');
  if (config.telemetry === 'traces') await enableTracing(ctx, './observed-tracer.js');
  bus.consumer('echo', ({ body }) => body);
  // Within a span, because the bus starts no trace by itself.
  bus.consumer('measure', ({ body }) =>
    trace
      .getTracer('bench')
      .startActiveSpan('measure', () => roundTrips((item) => bus.request('echo', item), body)),
  );
  if (config.work === 'http') await serveHttp(ctx, { port: 0 }, router);
}
