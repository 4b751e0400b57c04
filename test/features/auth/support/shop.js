// The bookshop as an API on another origin than the front end, for whoever may modify accounts.
import { bearerAuth, discover } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { backend } from '../../../../examples/bookshop/generated/server.ts';

export default async function (ctx) {
  const provider = await discover(ctx, {
    issuer: ctx.config.issuer,
    audience: 'accounts',
    authorities: (claims) =>
      claims.realm_access.roles.includes('modify-account') ? ['editor'] : [],
  });
  const database = { url: 'sqlite::memory:' };
  const { router } = await backend.deploy(ctx, {
    auth: bearerAuth(provider),
    database,
    workers: 1,
  });
  const cors = bearerAuth(provider, { cors: true, optional: true });
  await serveHttp(ctx, {}, new Router().use(cors).mount('/', router));
}
