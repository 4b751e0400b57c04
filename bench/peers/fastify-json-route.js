import Fastify from 'fastify';

const schema = { response: { 200: { type: 'object', properties: { text: { type: 'string' } } } } };
await Fastify()
  .get('/hello/:name', { schema }, (request, reply) => {
    reply.send({ text: `Hello ${request.params.name}` });
  })
  .listen({ host: '127.0.0.1', port: Number(process.env.PORT), backlog: 4096 });
