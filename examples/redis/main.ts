import type { Context } from 'verticle';
import { serveHttp } from 'verticle/http';
import { metricsRoute, readinessRoute } from 'verticle/observe';
import { Router } from 'verticle/web';
import { openRedis } from './redis.ts';

export default async function (ctx: Context) {
  const redis = await openRedis(ctx, ctx.config.redis ?? 'redis://127.0.0.1:6379');
  let headline = 'No news yet';
  await redis.subscribe('news', (message) => {
    headline = message;
  });

  const router = new Router();
  router.get('/', async () => ({ headline, visits: await redis.command('incr', 'visits') }));
  router.get('/health', readinessRoute(ctx));
  router.get('/metrics', await metricsRoute(ctx));
  await serveHttp(ctx, { port: ctx.config.port ?? 8080 }, router);
}
