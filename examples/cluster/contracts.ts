import { address } from 'verticle';
import { z } from 'zod';

export const newOrder = z.object({
  item: z.string().min(1).max(100),
  quantity: z.number().int().min(1).max(1000),
});

export type NewOrder = z.infer<typeof newOrder>;
export type Order = NewOrder & { id: string };

/** The service on the bus that the orders node publishes. */
export interface Orders {
  place(order: NewOrder): Promise<Order>;
}

/** The durable queue between orders and billing. */
export const toBill = address<Order>('orders.to-bill');

export interface Invoice {
  order: Order;
  cents: number;
}
