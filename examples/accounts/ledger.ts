// The second service. It has no secret and trusts no caller: it checks the user's own token.
import type { Context } from 'verticle';
import { bearerAuth, discover, requires } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';

const BALANCES = new Map([['0', 250]]);

export default async function (ctx: Context<{ issuer: string; internalUrl?: string }>) {
  const provider = await discover(ctx, { ...ctx.config, audience: 'ledger' });
  const router = new Router()
    .use(bearerAuth(provider))
    .get('/balance/:id', requires('realm:view-account'), (req) => ({
      balance: BALANCES.get(req.params.id) ?? 0,
      askedBy: req.user?.claims.preferred_username,
    }));
  const { port } = await serveHttp(ctx, { host: '127.0.0.1', port: 0 }, router);
  await ctx.shared.map('services').put('ledger', `http://127.0.0.1:${port}`);
}
