// postgres.js, since it does up to three times what pg does here with named statements.
import { readFileSync } from 'node:fs';
import Fastify from 'fastify';
import postgres from 'postgres';
import { Pool } from 'undici';
import { pageOf } from '../support/real/page.js';

const { PORT, DATABASE_URL, QUOTES_URL, SECURE_QUOTES_URL, QUOTES_CA } = process.env;
const objectOf = (types) => ({
  type: 'object',
  properties: Object.fromEntries(Object.entries(types).map(([name, type]) => [name, { type }])),
});
const replying = (schema) => ({ schema: { response: { 200: schema } } });
const app = Fastify();

app.get('/hello/:name', replying(objectOf({ text: 'string' })), (request, reply) => {
  reply.send({ text: `Hello ${request.params.name}` });
});

if (DATABASE_URL) {
  const item = objectOf({ id: 'integer', name: 'string', price: 'integer' });
  const sale = objectOf({ id: 'integer', price: 'integer' });
  const sql = postgres(DATABASE_URL, { max: 10 });
  const itemOf = async (id) => (await sql`select id, name, price from item where id = ${id}`)[0];

  app.get('/items/:id', replying(item), (request) => itemOf(Number(request.params.id)));
  app.get('/batch/:first', replying({ type: 'array', items: item }), (request) => {
    const first = Number(request.params.first);
    return Promise.all(Array.from({ length: 20 }, (_, index) => itemOf(first + index)));
  });
  app.get('/notes', async (_request, reply) => {
    reply.type('text/html; charset=utf-8');
    return pageOf(await sql`select id, text from note order by id`);
  });
  app.post('/sales/:id', replying(sale), (request) =>
    sql.begin(async (transaction) => {
      const id = Number(request.params.id);
      const [{ price, sold }] =
        await transaction`select price, sold from stock where id = ${id} for update`;
      await transaction`update stock set sold = ${sold + 1} where id = ${id}`;
      return { id, price };
    }),
  );
}

if (QUOTES_URL) {
  const quote = objectOf({ symbol: 'string', price: 'number', size: 'integer', open: 'boolean' });
  const from = (pool) => async () => {
    const { body } = await pool.request({ method: 'GET', path: '/quote' });
    return body.json();
  };
  const secure = new Pool(SECURE_QUOTES_URL, { connect: { ca: readFileSync(QUOTES_CA) } });
  app.get('/quote', replying(quote), from(new Pool(QUOTES_URL)));
  app.get('/secure-quote', replying(quote), from(secure));
}

console.log(`Listening on ${await app.listen({ host: '127.0.0.1', port: Number(PORT) })}`);
