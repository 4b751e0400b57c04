import { randomBytes } from 'node:crypto';
import type { Context } from 'verticle';
import { bearerAuth, createJwtIssuer } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { backend } from './generated/server.js';

export default async function (ctx: Context) {
  // What the model reserves for an authority needs a token. With no JWT_SECRET, nobody has one.
  const jwt = createJwtIssuer({ secret: process.env.JWT_SECRET ?? randomBytes(32) });
  const { router } = await backend.deploy(ctx, { auth: bearerAuth(jwt), admin: true });

  router.get('/', () => ({ try: ['/docs', '/admin', '/openapi.json'] }));
  await serveHttp(ctx, {}, router);
}
