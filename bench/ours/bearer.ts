import type { Context } from 'verticle';
import { bearerAuth, createProvider } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';

export default async function (ctx: Context) {
  const { ISSUER: issuer, AUDIENCE: audience, PUBLIC_KEY: publicKey } = process.env;
  const router = new Router()
    .use(bearerAuth(createProvider(ctx, { issuer, audience, publicKey })))
    .get('/me', (req) => ({ team: req.user?.claims.team }));
  await serveHttp(ctx, {}, router);
}
