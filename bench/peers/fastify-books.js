import Fastify from 'fastify';
import Database from 'libsql';

const db = new Database(process.argv[2]);
const byId = db.prepare('select id, title, author, hardcover from book where id = ?');
const object = (properties) => ({ type: 'object', properties });
const [integer, string, boolean] = ['integer', 'string', 'boolean'].map((type) => ({ type }));
const book = object({ id: integer, title: string, author: string, hardcover: boolean });
const schema = { params: object({ id: integer }), response: { 200: object({ data: book }) } };

const url = await Fastify()
  .get('/book/:id', { schema }, (request, reply) => {
    const data = byId.get(request.params.id);
    if (data) reply.send({ data });
    else reply.callNotFound();
  })
  .listen({ host: '127.0.0.1', port: 0, backlog: 4096 });
console.log(`Listening on ${url}`);
