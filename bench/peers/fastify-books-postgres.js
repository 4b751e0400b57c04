import Fastify from 'fastify';
import postgres from 'postgres';

// It prepares its statements and pipelines them, which `pg` does not.
const sql = postgres(process.argv[2]);
const object = (properties) => ({ type: 'object', properties });
const [integer, string, boolean] = ['integer', 'string', 'boolean'].map((type) => ({ type }));
const book = object({ id: integer, title: string, author: string, hardcover: boolean });
const schema = { params: object({ id: integer }), response: { 200: object({ data: book }) } };

const url = await Fastify()
  .get('/book/:id', { schema }, async ({ params }, reply) => {
    const [data] = await sql`select id, title, author, hardcover from book where id = ${params.id}`;
    return data ? { data } : reply.callNotFound();
  })
  .listen({ host: '127.0.0.1', port: 0, backlog: 4096 });
console.log(`Listening on ${url}`);
