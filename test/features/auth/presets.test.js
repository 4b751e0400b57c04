// Every URL of a preset is pointed at a local stand-in, which answers as the provider is documented to.
import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { test } from 'node:test';
import { createProvider, presets } from 'verticle/auth';
import { kitFor, now, standIn } from './support/stand-in.js';

const FILLS = { tenant: 'common', shop: 'corner', url: 'https://sso.invalid/auth', realm: 'demo' };
const CLIENT = { clientId: 'app', clientSecret: 'hush-1' };
const redirectUri = 'http://127.0.0.1/back';
const TOKEN = { access_token: 'at', token_type: 'bearer' };

/** `token`, `info` and `id` are what it answers; the rest is what it wants to be sent. */
const PROVIDERS = {
  azure: { id: { iss: 'https://login.microsoftonline.com/t1/v2.0', tid: 't1' } },
  box: { info: { id: '7' } },
  dropbox: { basic: true, method: 'POST', info: { account_id: '7' } },
  facebook: { scope: 'a,openid', info: { id: '7' } },
  foursquare: {
    token: { access_token: 'at' },
    query: 'oauth_token',
    info: { response: { user: { id: '7' } } },
  },
  github: {
    token: [
      200,
      'access_token=at&scope=a%2Copenid&token_type=bearer',
      'application/x-www-form-urlencoded',
    ],
    info: { id: 7 },
  },
  google: { id: { iss: 'accounts.google.com' } },
  instagram: {
    scope: 'a,openid',
    token: { access_token: 'at', user_id: 7 },
    query: 'access_token',
    info: { id: '7' },
  },
  keycloak: { basic: true, id: { iss: 'https://sso.invalid/auth/realms/demo' } },
  linkedin: { pkce: false, id: { iss: 'https://www.linkedin.com/oauth', nonce: undefined } },
  mailchimp: {
    token: { access_token: 'at', expires_in: 0, scope: null },
    header: ['authorization', 'OAuth at'],
    info: { user_id: 7 },
  },
  salesforce: { token: { ...TOKEN, id_token: 'a.b.c', instance_url: 'x' }, info: { sub: '7' } },
  shopify: {
    scope: 'a,openid',
    token: { access_token: 'at', scope: 'a,openid' },
    header: ['x-shopify-access-token', 'at'],
    info: { shop: { id: 7 } },
  },
  soundcloud: { header: ['authorization', 'OAuth at'], info: { id: 7 } },
  stripe: { info: { id: '7' } },
  twitter: { basic: true, info: { data: { id: '7' } } },
};

function localProvider(ctx, idp, preset, more) {
  const urls = Object.entries(presets[preset]).filter(([name]) => name.endsWith('Url'));
  const local = urls.map(([name, url]) => [name, `${idp.url}/${name}${/\?.*/.exec(url) ?? ''}`]);
  idp.routes['/jwksUrl'] = idp.routes['/jwks'];
  return createProvider(ctx, {
    preset,
    ...FILLS,
    ...CLIENT,
    ...Object.fromEntries(local),
    ...more,
  });
}

const signed = (query) =>
  `?${query}&hmac=${createHmac('sha256', CLIENT.clientSecret).update(query).digest('hex')}`;

test('a login with each preset', async (t) => {
  assert.deepEqual(Object.keys(presets), Object.keys(PROVIDERS));
  const { ctx } = await kitFor(t);
  for (const [name, wants] of Object.entries(PROVIDERS)) {
    await t.test(name, async (t) => {
      const idp = await standIn(t);
      const provider = localProvider(ctx, idp, name);
      const pending = await provider.startLogin({ redirectUri, scopes: ['a', 'openid'] });
      const asked = new URL(pending.url).searchParams;
      assert.equal(asked.get('scope'), wants.scope ?? 'a openid');
      assert.equal(asked.has('code_challenge'), wants.pkce ?? true);

      const id_token =
        wants.id &&
        (await idp.sign({ sub: '7', aud: 'app', nonce: asked.get('nonce'), ...wants.id }));
      idp.routes['/tokenUrl'] = () => wants.token ?? { ...TOKEN, id_token };
      idp.routes['/userInfoUrl'] = () => wants.info ?? { sub: '7' };
      const token = await provider.finishLogin(pending, signed(`code=c&state=${pending.state}`));
      assert.deepEqual(
        [token.scopes, token.expired(), (await token.user()).id],
        [['a', 'openid'], false, '7'],
      );
      const [{ form, headers }] = idp.callsTo('/tokenUrl');
      assert.equal('code_verifier' in form, wants.pkce ?? true);
      if (wants.basic) assert.equal(headers.authorization, `Basic ${btoa('app:hush-1')}`);
      else assert.equal(form.client_secret, 'hush-1');

      await token.userInfo();
      const [info] = idp.callsTo('/userInfoUrl');
      const [header, value] = wants.header ?? ['authorization', 'Bearer at'];
      assert.equal(info.method, wants.method ?? 'GET');
      assert.ok(info.headers['user-agent']);
      if (wants.query) assert.equal(info.query.get(wants.query), 'at');
      else assert.equal(info.headers[header], value);
    });
  }
});

test('the refusals and oddities of single providers', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const finish = async (provider, query) => {
    const pending = await provider.startLogin({ redirectUri });
    return provider.finishLogin(pending, query(`code=c&state=${pending.state}`));
  };
  await assert.rejects(
    finish(localProvider(ctx, idp, 'shopify'), (query) => `${signed(query)}&shop=other`),
    /signature/,
  );
  assert.throws(
    () => localProvider(ctx, idp, 'shopify', { shop: 'other.invalid/#' }),
    /letters, digits/,
  );
  assert.throws(() => createProvider(ctx, { preset: 'azure' }), /needs a tenant/);
  assert.throws(() => createProvider(ctx, { preset: 'constructor' }), /Choose from azure/);

  idp.routes['/tokenUrl'] = () => ({ error: 'bad_verification_code' });
  await assert.rejects(finish(localProvider(ctx, idp, 'github'), signed), { status: 401 });

  idp.routes['/tokenUrl'] = () => TOKEN;
  await localProvider(ctx, idp, 'soundcloud').clientCredentials();
  assert.match(idp.calls.at(-1).headers.authorization, /^Basic /);

  const iss = 'https://login.microsoftonline.com/t1/v2.0';
  const ofTenant = await idp.sign({ iss, tid: 't1', aud: 'app' });
  assert.ok(await localProvider(ctx, idp, 'azure').verify(ofTenant));
  await assert.rejects(
    localProvider(ctx, idp, 'azure', { tenant: 't2' }).verify(ofTenant),
    /issuer/,
  );
  await assert.rejects(
    localProvider(ctx, idp, 'azure').verify(await idp.sign({ iss, tid: 't2', aud: 'app' })),
    /issuer/,
  );
});

test("Google's token-info form of introspection", async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const info = { aud: 'app', azp: 'app', sub: '7', scope: 'email', exp: `${now() + 600}` };
  const answers = { ours: info, theirs: { ...info, aud: 'x', azp: 'x' } };
  idp.routes['/tokenInfoUrl'] = ({ form }) =>
    answers[form.access_token] ?? [400, { error_description: 'Invalid Value' }];
  const google = localProvider(ctx, idp, 'google');
  assert.ok((await google.verify('ours')).has('scope:email'));
  await assert.rejects(google.verify('theirs'), /audience/);
  await assert.rejects(
    google.verify(await idp.sign({ iss: google.issuer, aud: 'app' })),
    /not active/,
  );
  assert.deepEqual(await google.restore({ accessToken: 'gone', scopes: [] }).introspect(), {
    active: false,
  });
});
