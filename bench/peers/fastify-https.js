import { readFileSync } from 'node:fs';
import Fastify from 'fastify';

const [key, cert] = process.argv.slice(2).map((file) => readFileSync(file));
const schema = { response: { 200: { type: 'object', properties: { text: { type: 'string' } } } } };
const url = await Fastify({ https: { key, cert } })
  .get('/hello/:name', { schema }, (request, reply) => {
    reply.send({ text: `Hello ${request.params.name}` });
  })
  .listen({ host: '127.0.0.1', port: 0 });
console.log(`Listening on ${url}`);
