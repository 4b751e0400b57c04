import type { Context } from 'verticle';
import { bearerAuth, discover, type ProviderOptions } from 'verticle/auth';
import { backend } from './generated/server.js';

/** With --conf '{"auth":{"issuer":"…","clientId":"bookshop"}}', writes need that client's role `editor`. */
export default async function (ctx: Context<{ auth?: ProviderOptions & { issuer: string } }>) {
  const { auth } = ctx.config;
  const access = auth ? { auth: bearerAuth(await discover(ctx, auth)) } : { allowAnonymous: true };
  await backend.serve(ctx, { admin: true, ...access });
}
