import { randomUUID } from 'node:crypto';
import type { Context } from 'verticle';
import { openDiscovery } from 'verticle/discovery';
import { openQueue } from 'verticle/queue';
import { type Orders, toBill } from './contracts.js';

export default async function (ctx: Context) {
  const queue = await openQueue(ctx, toBill);
  const orders: Orders = {
    async place(newOrder) {
      const order = { ...newOrder, id: randomUUID() };
      await queue.add(order, { id: order.id });
      return order;
    },
  };
  await (await openDiscovery(ctx)).publishService('orders', orders);
  ctx.log.info('Taking orders');
}
