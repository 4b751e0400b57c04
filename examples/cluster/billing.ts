import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from 'verticle';
import { openQueue } from 'verticle/queue';
import { type Invoice, toBill } from './contracts.js';

const CENTS_EACH = 250;
/** Long enough to kill the node in the middle of a job. */
const PAYMENT_TIME = 500;

export default async function (ctx: Context) {
  const invoices = ctx.shared.map<Invoice>('invoices');
  (await openQueue(ctx, toBill)).consume(async ({ body: order }) => {
    ctx.log.info(`Billing order ${order.id}`);
    await sleep(PAYMENT_TIME);
    // A job can run twice, and an order must be billed once.
    await invoices.putIfAbsent(order.id, { order, cents: order.quantity * CENTS_EACH });
  });
}
