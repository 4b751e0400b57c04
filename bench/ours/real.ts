import type { Context } from 'verticle';
import { createHttpClient, serveHttp } from 'verticle/http';
import { openDatabase } from 'verticle/sql';
import { Router } from 'verticle/web';
import { pageOf } from '../support/real/page.js';

interface Tables {
  item: { id: number; name: string; price: number };
  note: { id: number; text: string };
  stock: { id: number; price: number; sold: number };
}

async function addQueries(ctx: Context, router: Router): Promise<void> {
  const db = await openDatabase<Tables>(ctx);
  const itemOf = (id: number) =>
    db.selectFrom('item').select(['id', 'name', 'price']).where('id', '=', id).executeTakeFirst();

  router.get('/items/:id', (req) => itemOf(Number(req.params.id)));
  router.get('/batch/:first', (req) => {
    const first = Number(req.params.first);
    return Promise.all(Array.from({ length: 20 }, (_, index) => itemOf(first + index)));
  });
  router.get('/notes', async (_req, res) => {
    const notes = await db.selectFrom('note').select(['id', 'text']).orderBy('id').execute();
    res.header('content-type', 'text/html; charset=utf-8');
    return pageOf(notes);
  });
  router.post('/sales/:id', (req) =>
    db.transaction().execute(async (transaction) => {
      const id = Number(req.params.id);
      const { price, sold } = await transaction
        .selectFrom('stock')
        .select(['price', 'sold'])
        .where('id', '=', id)
        .forUpdate()
        .executeTakeFirstOrThrow();
      await transaction
        .updateTable('stock')
        .set({ sold: sold + 1 })
        .where('id', '=', id)
        .execute();
      return { id, price };
    }),
  );
}

async function addCalls(ctx: Context, router: Router): Promise<void> {
  const { QUOTES_URL, SECURE_QUOTES_URL, QUOTES_CA } = process.env;
  const plain = await createHttpClient(ctx, { baseUrl: QUOTES_URL });
  const secure = await createHttpClient(ctx, {
    baseUrl: SECURE_QUOTES_URL,
    tls: { ca: QUOTES_CA },
  });
  router.get('/quote', async () => (await plain.get('/quote')).json());
  router.get('/secure-quote', async () => (await secure.get('/quote')).json());
}

export default async function (ctx: Context): Promise<void> {
  ctx.bus.consumer<string>('greet', (msg) => `Hello ${msg.body}`);
  const quotes = ctx.shared.map('quotes');
  await quotes.put('ACME', { symbol: 'ACME', price: 101.25, size: 300, open: true });

  const router = new Router()
    .get('/hello/:name', (req) => ({ text: `Hello ${req.params.name}` }))
    .get('/greet/:name', async (req) => {
      const reply = await ctx.bus.request('greet', req.params.name);
      return { text: reply.body };
    })
    .get('/shared/:key', (req) => quotes.get(req.params.key));
  if (process.env.DATABASE_URL) await addQueries(ctx, router);
  if (process.env.QUOTES_URL) await addCalls(ctx, router);
  await serveHttp(ctx, {}, router);
}
