import type { Context } from 'verticle';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';

export default async function (ctx: Context): Promise<void> {
  const router = new Router().get('/hello/:name', (req) => ({ text: `Hello ${req.params.name}` }));
  await serveHttp(ctx, {}, router);
}
