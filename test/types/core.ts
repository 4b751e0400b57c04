// Checked by `npm run check -- samples`: each marked line must fail to compile.
import { address, type Context } from 'verticle';
import { Router } from 'verticle/web';
import { z } from 'zod';

const price = address<{ sku: string }, number>('price');
const parse = address('parse', { request: z.string().transform(Number), reply: z.boolean() });

export default async function ({ bus, config }: Context<{ port: number }>): Promise<number> {
  bus.consumer(price, ({ body }) => body.sku.length);
  bus.consumer(parse, ({ body }) => body > 1);
  // @ts-expect-error the reply is a number
  bus.consumer(price, () => 'text');
  // @ts-expect-error the body has no such field
  bus.consumer(price, ({ body }) => body.name.length);
  // @ts-expect-error the request needs a sku
  await bus.request(price, {});
  // @ts-expect-error the sender gives text
  await bus.send(parse, 1);
  // @ts-expect-error the same holds for a publish
  await bus.publish(price, { sku: 1 });
  // @ts-expect-error the config has no such field
  void config.host;
  new Router().get('/books/:id', (req) => req.params.id.length);
  return (await bus.request(price, { sku: 'a' })).body;
}
