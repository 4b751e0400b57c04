import jwt from '@fastify/jwt';
import Fastify from 'fastify';

const { ISSUER, AUDIENCE, PUBLIC_KEY } = process.env;
const me = { type: 'object', properties: { team: { type: 'string' } } };

const app = Fastify();
await app.register(jwt, {
  secret: { public: PUBLIC_KEY },
  verify: { algorithms: ['RS256'], allowedIss: ISSUER, allowedAud: AUDIENCE, cache: 10_000 },
});
app.addHook('onRequest', async (request) => {
  await request.jwtVerify();
});
app.get('/me', { schema: { response: { 200: me } } }, (request, reply) => {
  reply.send({ team: request.user.team });
});
console.log(`Listening on ${await app.listen({ host: '127.0.0.1', port: 0, backlog: 4096 })}`);
