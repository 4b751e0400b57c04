import type { Context } from 'verticle';
import { createHttpClient, HttpError, serveHttp } from 'verticle/http';
import { Router, validate } from 'verticle/web';
import { z } from 'zod';
import { bank } from './bank.ts';
import { openStock } from './stock.ts';

const RATE_TTL = 60_000;

const params = z.object({ id: z.coerce.number().pipe(z.int32()) });
const query = z.object({ currency: z.string().regex(/^[A-Z]{3}$/) });
const body = z.object({ quantity: z.int32().min(1) });

export default async function (ctx: Context<{ bankUrl?: string }>): Promise<void> {
  const stock = await openStock(ctx);
  const client = await createHttpClient(ctx, { timeout: 5000 });
  const rates = ctx.shared.map<number>('rates');
  let { bankUrl } = ctx.config;

  /** What one instance has asked the bank, all of them know for a minute. */
  async function rateOf(currency: string): Promise<number> {
    const known = await rates.get(currency);
    if (known !== undefined) return known;
    const reply = await client.get(`${bankUrl}/rates/${currency}`).catch((error) => {
      ctx.log.warn(error);
      throw new HttpError(502, 'The bank did not answer.');
    });
    if (reply.status === 404) throw new HttpError(400, `The bank has no rate for ${currency}.`);
    if (!reply.ok) throw new HttpError(502, `The bank answered ${reply.status}.`);
    const { rate } = await reply.json<{ rate: number }>();
    await rates.put(currency, rate, { ttl: RATE_TTL });
    return rate;
  }

  const router = new Router()
    .get('/', () => ({ try: ['/products', '/products/2', '/products/2/price?currency=USD'] }))
    .get('/products', () => stock.list())
    .get(
      '/products/:id',
      validate({ params }, ({ params }) => stock.find(params.id)),
    )
    .get(
      '/products/:id/price',
      validate({ params, query }, async ({ params, query: { currency } }) => {
        const [{ cents }, rate] = await Promise.all([stock.find(params.id), rateOf(currency)]);
        return { currency, cents: Math.round(cents * rate) };
      }),
    )
    .post(
      '/products/:id/sales',
      validate({ params, body }, ({ params, body }) => stock.sell(params.id, body.quantity)),
    )
    .mount('/bank', bank);
  const server = await serveHttp(ctx, {}, router);
  bankUrl ??= `http://127.0.0.1:${server.port}/bank`;
}
