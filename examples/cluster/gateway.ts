import type { Context } from 'verticle';
import { clusterStatus } from 'verticle/cluster';
import { openDiscovery } from 'verticle/discovery';
import { HttpError, serveHttp } from 'verticle/http';
import { openQueue } from 'verticle/queue';
import { Router, validate } from 'verticle/web';
import { type Invoice, newOrder, type Orders, toBill } from './contracts.js';

export default async function (ctx: Context) {
  const discovery = await openDiscovery(ctx);
  const orders = discovery.proxy<Orders>('orders');
  const queue = await openQueue(ctx, toBill);
  const invoices = ctx.shared.map<Invoice>('invoices');

  const place = validate({ body: newOrder }, async ({ body }, _req, res) => {
    if (!(await discovery.find('orders'))) throw new HttpError(503, 'No orders node is running');
    res.status(202);
    return orders.place(body);
  });
  const router = new Router()
    .post('/orders', place)
    .get('/invoices/:id', async (req) => {
      const invoice = await invoices.get(req.params.id);
      if (invoice) return invoice;
      throw new HttpError(404, 'Not billed yet');
    })
    .get('/status', async () => ({
      nodes: (await clusterStatus(ctx)).nodes.length,
      queue: await queue.counts(),
      invoices: await invoices.size(),
    }));
  await serveHttp(ctx, {}, router);
}
