import type { Context } from 'verticle';
import { CircuitBreaker, exponentialDelay, hystrixStream } from 'verticle/breaker';
import { openConfig } from 'verticle/config';
import { createHttpClient, serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { z } from 'zod';

// A value from the environment is text, hence `coerce`.
const whole = z.coerce.number().int();
const Settings = z.object({
  service: z.object({ url: z.url() }),
  breaker: z.object({
    maxFailures: whole.min(1),
    maxRetries: whole.min(0),
    timeout: whole.min(1),
    resetTimeout: whole.min(1),
    fallbackOnFailure: z.boolean(),
  }),
  fallback: z.object({ forecast: z.string() }),
});

export default async function (ctx: Context<{ settings?: string }>) {
  const path = ctx.config.settings ?? new URL('./gateway.conf', import.meta.url);
  const config = await openConfig(ctx, {
    stores: [
      { type: 'file', format: 'hocon', config: { path } },
      { type: 'sys', config: { hierarchical: true } },
    ],
    scanPeriod: 1000,
    schema: Settings,
  });

  const breaker = new CircuitBreaker(ctx, 'weather', {
    ...config.current.breaker,
    shared: true,
    retryDelay: exponentialDelay(20, 200),
    fallback: () => ({ ...config.current.fallback, from: 'fallback' }),
  });
  config.onChange((settings) => {
    breaker.configure(settings.breaker);
    ctx.log.info('The settings have changed');
  });

  const client = await createHttpClient(ctx);
  const router = new Router()
    .get('/forecast', () =>
      breaker.execute(async ({ signal }) => {
        const reply = await client.get(`${config.current.service.url}/forecast`, { signal });
        if (!reply.ok) throw new Error(`The service answered with status ${reply.status}.`);
        return { forecast: await reply.text(), from: 'service' };
      }),
    )
    .get('/status', () => ({ instance: ctx.instance, state: breaker.state, ...config.current }))
    .get('/hystrix.stream', hystrixStream(ctx));
  await serveHttp(ctx, {}, router);
}
