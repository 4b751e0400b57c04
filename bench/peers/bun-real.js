import { pageOf } from '../support/real/page.js';

const { PORT, DATABASE_URL, QUOTES_URL, SECURE_QUOTES_URL, QUOTES_CA } = process.env;
const routes = {
  '/hello/:name': (request) => Response.json({ text: `Hello ${request.params.name}` }),
};

if (DATABASE_URL) {
  const sql = new Bun.SQL(DATABASE_URL, { max: 10 });
  const itemOf = async (id) => (await sql`select id, name, price from item where id = ${id}`)[0];
  const html = { headers: { 'content-type': 'text/html; charset=utf-8' } };

  routes['/items/:id'] = async ({ params }) => Response.json(await itemOf(Number(params.id)));
  routes['/batch/:first'] = async ({ params }) => {
    const first = Number(params.first);
    const items = Array.from({ length: 20 }, (_, index) => itemOf(first + index));
    return Response.json(await Promise.all(items));
  };
  routes['/notes'] = async () => {
    const notes = await sql`select id, text from note order by id`;
    return new Response(pageOf(notes, Bun.escapeHTML), html);
  };
  routes['/sales/:id'] = {
    async POST({ params }) {
      const id = Number(params.id);
      const sale = await sql.begin(async (transaction) => {
        const [{ price, sold }] =
          await transaction`select price, sold from stock where id = ${id} for update`;
        await transaction`update stock set sold = ${sold + 1} where id = ${id}`;
        return { id, price };
      });
      return Response.json(sale);
    },
  };
}

if (QUOTES_URL) {
  const from = (url, options) => async () =>
    Response.json(await (await fetch(url, options)).json());
  const tls = { ca: await Bun.file(QUOTES_CA).text() };
  routes['/quote'] = from(`${QUOTES_URL}/quote`);
  routes['/secure-quote'] = from(`${SECURE_QUOTES_URL}/quote`, { tls });
}

const server = Bun.serve({ hostname: '127.0.0.1', port: Number(PORT), routes });
console.log(`Listening on ${server.url.origin}`);
