import { browserLogin, discover } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { createSessions, Router } from 'verticle/web';

export default async function (ctx) {
  const provider = await discover(ctx, { clientId: 'accounts', ...ctx.config.provider });
  const login = browserLogin(ctx, provider, { prefix: '/private', ...ctx.config.login });
  const sessions = createSessions(ctx);
  const router = new Router()
    .use('/private', login)
    .all('/private/*', async (req, res) => ({
      id: req.user.id,
      instance: ctx.instance,
      token: (await login.token(req, res)).accessToken,
    }))
    .get('/', login.identify, (req) => ({ id: req.user?.id }))
    .post('/cart', async (req, res) => (await sessions.load(req, res)).set('cart', 1))
    .post('/renew', async (req, res) => (await sessions.load(req, res)).renew());
  await serveHttp(ctx, {}, router);
}
