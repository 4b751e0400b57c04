import { bearerAuth, discover } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';

export default async function (ctx) {
  const router = new Router()
    .use(bearerAuth(await discover(ctx, ctx.config)))
    .get('/', (req) => ({ id: req.user.id, instance: ctx.instance }));
  await serveHttp(ctx, {}, router);
}
