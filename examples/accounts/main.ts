// On an embedded provider:  npx verticle run examples/accounts/main.ts
// On Keycloak:              the same, with --conf examples/accounts/keycloak.conf.json
import type { Context } from 'verticle';
import { bearerAuth, browserLogin, discover } from 'verticle/auth';
import { sockjsBridge } from 'verticle/bridge';
import { serveHttp } from 'verticle/http';
import { Router, staticFiles } from 'verticle/web';
import { accountRoutes } from './accounts.ts';

interface Config {
  /** With none, the embedded provider starts. */
  issuer?: string;
  clientSecret?: string;
  internalUrl?: string;
  publicUrl?: string;
}

export default async function (ctx: Context<Config>) {
  const { internalUrl, publicUrl } = ctx.config;
  const embedded = ctx.config.issuer ? undefined : await startEmbedded(ctx);
  const { issuer = '', clientSecret } = embedded ?? ctx.config;
  const provider = await discover(ctx, {
    issuer,
    internalUrl,
    clientId: 'accounts',
    clientSecret,
    audience: 'accounts',
  });

  const bridge = sockjsBridge(ctx, {
    verifyToken: provider.verify,
    outbound: [{ address: 'accounts.opened', requiredAuthority: 'realm:view-account' }],
  });

  const router = new Router()
    .post('/login', async (req) => {
      const { username, password } = (await req.json<Record<string, string>>()) ?? {};
      const { accessToken, refreshToken, expiresAt } = await provider.password(username, password);
      return { accessToken, refreshToken, expiresAt };
    })
    .use('/account', bearerAuth(provider))
    .mount('/account', await accountRoutes(ctx))
    .use('/private', browserLogin(ctx, provider, { prefix: '/private', publicUrl }))
    .get('/private', (req) => req.user?.claims)
    .get('/private/*', (req) => req.user?.claims)
    .mount('/eventbus', bridge)
    .get('/settings.json', () => ({ oidcProvider: issuer, clientId: 'accounts-spa' }))
    .mount('/keycloak', staticFiles(new URL('.', import.meta.resolve('keycloak-js'))))
    .mount('/', staticFiles(new URL('./public', import.meta.url)));

  const { port } = await serveHttp(ctx, {}, router);
  const url = publicUrl ?? `http://127.0.0.1:${port}`;
  embedded?.allow(url);
  await ctx.deploy(new URL('./ledger.ts', import.meta.url), { config: { issuer, internalUrl } });
  ctx.log.info(`Accounts is ready: open ${url}/`);
}

async function startEmbedded(ctx: Context<Config>) {
  if (ctx.instances > 1)
    throw new Error('The embedded provider serves one instance. Use Keycloak.');
  const { startProvider } = await import('./embedded/provider.js');
  return startProvider(ctx);
}
