import type { Context } from 'verticle';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { findCountry, listCountries, listIslands } from './addresses.ts';

export default async function (ctx: Context): Promise<void> {
  const { bus } = ctx;
  const router = new Router()
    .get('/', () => ({ routes: ['/islands', '/countries', '/countries/:code'] }))
    .get('/islands', async () => (await bus.request(listIslands, undefined)).body)
    .get('/countries', async () => (await bus.request(listCountries, undefined)).body)
    .get('/countries/:code', async (req) => (await bus.request(findCountry, req.params.code)).body);
  await serveHttp(ctx, {}, router);
}
