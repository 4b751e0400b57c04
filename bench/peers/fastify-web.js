import cors from '@fastify/cors';
import Fastify from 'fastify';

const object = (properties) => ({ type: 'object', required: Object.keys(properties), properties });
const order = object({
  customer: { type: 'string', minLength: 1, maxLength: 100 },
  note: { type: 'string', maxLength: 500 },
  items: {
    type: 'array',
    maxItems: 100,
    items: object({
      sku: { type: 'string', minLength: 1 },
      title: { type: 'string' },
      count: { type: 'integer', minimum: 1 },
      price: { type: 'number', minimum: 0 },
    }),
  },
});
const placed = object({ customer: { type: 'string' }, items: { type: 'integer' } });
const greeting = object({ text: { type: 'string' } });

const tenants = new Map([['key-1', 'acme']]);
const findTenant = async (key = '') => tenants.get(key);

async function api(scope) {
  await scope.register(cors, { origin: ['https://app.example.test'] });
  scope.decorateRequest('tenant', '');
  scope.addHook('onRequest', async (request) => {
    request.tenant = await findTenant(request.headers['x-api-key']);
  });
  scope.get('/hello/:name', { schema: { response: { 200: greeting } } }, (request, reply) => {
    reply.send({ text: `Hello ${request.params.name} of ${request.tenant}` });
  });
}

const url = await Fastify()
  .post('/orders', { schema: { body: order, response: { 200: placed } } }, ({ body }, reply) => {
    reply.send({ customer: body.customer, items: body.items.length });
  })
  .register(api, { prefix: '/api' })
  .listen({ host: '127.0.0.1', port: 0, backlog: 4096 });
console.log(`Listening on ${url}`);
