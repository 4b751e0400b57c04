import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startProvider } from '../../../examples/accounts/embedded/provider.js';
import { eventually } from '../../support/runtime.js';
import { Browser } from './support/browser.js';
import { kitFor, newKey, now, standIn } from './support/stand-in.js';

const SITE = new URL('./support/site.js', import.meta.url);
const SCRIPT = { headers: { accept: 'application/json' } };
const locationOf = (reply) => reply.headers.get('location');

test('on a certified provider, with two instances', async (t) => {
  const kit = await kitFor(t);
  const { issuer, clientSecret, allow } = await startProvider(kit.ctx, { tokenSeconds: 600 });
  const { url } = await kit.deploy(SITE, {
    config: { provider: { issuer, clientSecret } },
    instances: 2,
  });
  allow(url);
  const begin = async (browser, path) => locationOf(await browser.fetch(url + path));
  const finish = async (browser, start) => browser.fetch(await browser.logIn(start, 'teller', url));
  const statuses = (browser) =>
    Promise.all([0, 1].map(async () => (await browser.fetch(`${url}/private/a`, SCRIPT)).status));

  await t.test('state, nonce and PKCE; a new session id; and back to the first URL', async () => {
    const browser = new Browser();
    await browser.fetch(`${url}/cart`, { method: 'POST' });
    const before = browser.cookies.get('session');
    const start = await begin(browser, '/private/a%20b?x=1&y=%26');
    for (const name of ['state', 'nonce', 'code_challenge'])
      assert.ok(new URL(start).searchParams.get(name));
    const callback = await browser.logIn(start, 'teller', url);
    assert.equal((await new Browser().fetch(callback)).status, 400);
    assert.equal(locationOf(await browser.fetch(callback)), `${url}/private/a%20b?x=1&y=%26`);
    assert.notEqual(browser.cookies.get('session'), before);
    assert.deepEqual(await statuses(browser), [200, 200]);
    assert.deepEqual(await (await browser.fetch(`${url}/`)).json(), { id: 'teller' });
    assert.equal(locationOf(await browser.fetch(callback)), `${url}/private`);
    browser.cookies.set('session', before);
    assert.deepEqual(await statuses(browser), [401, 401]);
  });

  await t.test('a script gets 401, and a page for anyone stays open', async () => {
    for (const headers of [
      SCRIPT.headers,
      { 'x-requested-with': 'XMLHttpRequest' },
      { 'sec-fetch-dest': 'empty' },
    ]) {
      const reply = await new Browser().fetch(`${url}/private/a`, { headers });
      assert.deepEqual([reply.status, reply.headers.getSetCookie()], [401, []]);
    }
    assert.deepEqual(await (await new Browser().fetch(`${url}/`)).json(), {});
  });

  await t.test('a login that began in two tabs finishes in both', async () => {
    const browser = new Browser();
    const [first, second] = await Promise.all([
      begin(browser, '/private/1'),
      begin(browser, '/private/2'),
    ]);
    assert.equal(locationOf(await finish(browser, first)), `${url}/private/1`);
    assert.equal(locationOf(await finish(browser, second)), `${url}/private/2`);
    for (let i = 0; i < 8; i++) await begin(browser, '/private/login');
    assert.equal([...browser.cookies.keys()].filter((name) => name.startsWith('login.')).length, 5);
  });

  await t.test('it returns to local URLs only', async () => {
    const browser = new Browser();
    const foreign = [
      '//other.invalid',
      'https://other.invalid',
      '/\\other.invalid',
      '/\t/other.invalid',
      '@other.invalid',
    ];
    for (const returnTo of [...foreign, '/shop']) {
      const start = await begin(browser, `/private/login?${new URLSearchParams({ returnTo })}`);
      assert.equal(
        locationOf(await finish(browser, start)),
        url + (returnTo === '/shop' ? returnTo : '/private'),
      );
    }
  });

  await t.test(
    'a logout ends the session on every instance, and only our own pages may ask',
    async () => {
      const browser = new Browser();
      await finish(browser, await begin(browser, '/private/a'));
      const logout = `${url}/private/logout`;
      assert.equal(
        (await browser.fetch(logout, { headers: { 'sec-fetch-site': 'cross-site' } })).status,
        403,
      );
      const cookie = browser.cookies.get('session');
      const { searchParams } = new URL(locationOf(await browser.fetch(logout, { method: 'POST' })));
      assert.ok(searchParams.get('id_token_hint'));
      assert.equal(searchParams.get('post_logout_redirect_uri'), `${url}/`);
      browser.cookies.set('session', cookie);
      assert.deepEqual(await statuses(browser), [401, 401]);
    },
  );
});

/** A site on a stand-in, whose tokens last `seconds`. */
async function scripted(t, login) {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const config = { provider: { issuer: idp.issuer }, login };
  const { url } = await kit.deploy(SITE, { config, instances: 2 });
  const logIn = async (claims, seconds = 600, refresh_token = 'r1') => {
    const browser = new Browser();
    const started = await browser.fetch(`${url}/private/a`);
    const asked = new URL(locationOf(started)).searchParams;
    const id_token = await idp.sign({ aud: 'accounts', nonce: asked.get('nonce'), ...claims });
    idp.routes['/token'] = () => ({
      access_token: 'first',
      refresh_token,
      id_token,
      expires_in: seconds,
    });
    const finished = await browser.fetch(
      `${url}/private/callback?code=c&state=${asked.get('state')}`,
    );
    const visit = (options = SCRIPT) => browser.fetch(`${url}/private/a`, options);
    return { browser, started, asked, finished, visit };
  };
  return { kit, idp, url, logIn };
}

test('behind a proxy, URLs and cookies follow the public URL', async (t) => {
  const { idp, logIn } = await scripted(t, { publicUrl: 'https://app.invalid/shop/' });
  const { started, asked, finished } = await logIn();
  assert.equal(asked.get('redirect_uri'), 'https://app.invalid/shop/private/callback');
  assert.equal(idp.callsTo('/token')[0].form.redirect_uri, asked.get('redirect_uri'));
  assert.equal(locationOf(finished), 'https://app.invalid/shop/private/a');
  for (const line of [started, finished].flatMap(({ headers }) => headers.getSetCookie())) {
    assert.match(line, /HttpOnly.*Secure/);
  }
});

test('requests that meet an expired token on two threads cause one refresh', async (t) => {
  const { idp, logIn } = await scripted(t);
  const { visit } = await logIn({}, 0.001);
  idp.routes['/token'] = () => ({ access_token: 'second', refresh_token: 'r2', expires_in: 600 });
  const pages = await Promise.all(Array.from({ length: 10 }, async () => (await visit()).json()));
  assert.deepEqual(
    new Set(pages.map(({ token, instance }) => token + instance)),
    new Set(['second0', 'second1']),
  );
  assert.deepEqual(
    idp.callsTo('/token').map(({ form }) => form.refresh_token),
    [undefined, 'r1'],
  );
});

test('an outage is 503 and keeps the session; a refused refresh ends it', async (t) => {
  const { idp, logIn } = await scripted(t);
  const [kept, refused, final] = [
    await logIn({}, 0.001),
    await logIn({}, 0.001),
    await logIn({}, 0.001, null),
  ];
  assert.equal((await final.visit()).status, 401);
  idp.routes['/token'] = () => [400, { error: 'invalid_grant' }];
  assert.equal((await refused.visit({})).status, 302);
  idp.down = true;
  assert.equal((await kept.visit()).status, 503);
  idp.down = false;
  idp.routes['/token'] = () => ({ access_token: 'second', expires_in: 600 });
  await eventually(async () => (await kept.visit()).ok);
  assert.equal((await refused.visit()).status, 401);
});

test('a logout over the back channel ends the sessions that it names, once', async (t) => {
  const { idp, url, logIn } = await scripted(t);
  const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
  const tokenFor = (claims, header) => idp.sign({ aud: 'accounts', events, ...claims }, header);
  const send = async (token) => {
    const body = new URLSearchParams({ logout_token: await token });
    return (
      await new Browser().fetch(`${url}/private/backchannel-logout`, { method: 'POST', body })
    ).status;
  };
  const logins = [
    await logIn({ sid: 's1' }),
    await logIn({ sid: 's2' }),
    await logIn({ sub: 'u2', sid: 's3' }),
  ];
  const statuses = () => Promise.all(logins.map(async ({ visit }) => (await visit()).status));

  const faults = [
    { events: undefined },
    { nonce: 'n' },
    { aud: 'x' },
    { iss: 'x' },
    { sub: undefined },
    { iat: now() - 3600 },
  ];
  for (const token of [
    ...faults.map((claims) => tokenFor(claims)),
    tokenFor({}, { key: newKey() }),
    '',
  ]) {
    assert.equal(await send(token), 400);
  }
  await logins[0].browser.fetch(`${url}/renew`, { method: 'POST' });
  assert.deepEqual(await statuses(), [200, 200, 200]);
  assert.equal(await send(tokenFor({ sid: 's1', sub: undefined })), 200);
  assert.deepEqual(await statuses(), [401, 200, 200]);
  const byUser = await tokenFor({ exp: undefined });
  await send(byUser);
  logins.push(await logIn({ sid: 's4' }));
  await send(byUser);
  assert.deepEqual(await statuses(), [401, 401, 200, 200]);
});
