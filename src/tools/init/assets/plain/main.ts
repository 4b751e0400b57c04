import { address, type Context } from 'verticle';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';

const greet = address<string, string>('greet');

export default async function (ctx: Context) {
  ctx.bus.consumer(greet, ({ body: name }) => `Hello ${name}`);

  const router = new Router()
    .get('/', () => ({ try: '/hello/world' }))
    .get('/hello/:name', async (req) => {
      const reply = await ctx.bus.request(greet, req.params.name);
      return { text: reply.body };
    });
  await serveHttp(ctx, {}, router);
}
