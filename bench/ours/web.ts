import type { Context } from 'verticle';
import { serveHttp } from 'verticle/http';
import { cors, type Middleware, Router, validate } from 'verticle/web';
import { z } from 'zod';

const order = z.object({
  customer: z.string().min(1).max(100),
  note: z.string().max(500),
  items: z
    .array(
      z.object({
        sku: z.string().min(1),
        title: z.string(),
        count: z.int().min(1),
        price: z.number().min(0),
      }),
    )
    .max(100),
});

const tenants = new Map([['key-1', 'acme']]);
const findTenant = async (key = '') => tenants.get(key);

const identify: Middleware = async (req, _res, next) => {
  req.locals.tenant = await findTenant(req.header('x-api-key'));
  return next();
};

export default async function (ctx: Context): Promise<void> {
  const api = new Router()
    .use(cors({ origin: ['https://app.example.test'] }), identify)
    .get('/hello/:name', (req) => ({ text: `Hello ${req.params.name} of ${req.locals.tenant}` }));
  const place = validate({ body: order }, ({ body }) => ({
    customer: body.customer,
    items: body.items.length,
  }));
  await serveHttp(ctx, {}, new Router().post('/orders', place).mount('/api', api));
}
