// What the example does, on the embedded provider and on Keycloak alike.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { launchChromium, needsChromium } from '../../test/support/chromium.js';

async function logIn(page, name) {
  await page.fill('[name=username]', name);
  await page.fill('[name=password]', name);
  await page.click('[type=submit]');
}

/** `url()` gives the running example's. `confirmsLogout` is for a provider that asks before it logs out. */
export function accountsBehaviour(url, { confirmsLogout = false } = {}) {
  const post = (path, body, headers) =>
    fetch(url() + path, { method: 'POST', body: JSON.stringify(body), headers });
  const headersOf = async (name) => {
    const reply = await post('/login', { username: name, password: name });
    assert.equal(reply.status, 200);
    return { authorization: `Bearer ${(await reply.json()).accessToken}` };
  };

  test('a password buys a token, and each route wants its role', async () => {
    assert.equal((await post('/login', { username: 'teller', password: 'no' })).status, 401);
    assert.equal((await post('/login', { username: 'teller' })).status, 400);
    assert.equal((await fetch(`${url()}/account/0`)).status, 401);
    const [teller, auditor] = [await headersOf('teller'), await headersOf('auditor')];
    assert.equal((await post('/account', { name: 'Rent' }, auditor)).status, 403);
    const made = await post('/account', { name: 'Rent' }, teller);
    assert.equal(made.status, 201);
    const read = await fetch(url() + made.headers.get('location'), { headers: auditor });
    assert.deepEqual(await read.json(), {
      ...(await made.json()),
      ledger: { balance: 0, askedBy: 'auditor' },
    });
  });

  test('both browser logins, and both logouts', needsChromium(), async (t) => {
    const page = await (await launchChromium(t)).newPage();
    page.setDefaultTimeout(45_000);
    const shows = (selector, text) => page.locator(selector, { hasText: text }).waitFor();
    const logOut = async (begin) => {
      await begin();
      if (confirmsLogout) await page.click('[name=logout]');
      await page.locator('#login').waitFor();
    };
    const privateStatus = () => page.evaluate(async () => (await fetch('/private/claims')).status);

    await page.goto(`${url()}/private/claims?x=1`);
    await logIn(page, 'auditor');
    await page.waitForURL(`${url()}/private/claims?x=1`);
    await shows('body', '"preferred_username":"auditor"');
    await logOut(() => page.goto(`${url()}/private/logout`));
    assert.equal(await privateStatus(), 401);

    await page.click('#login');
    await logIn(page, 'teller');
    await shows('#name', 'Example Teller');
    await shows('#roles', 'modify-account, view-account');
    await page.click('#view');
    await shows('#result', '"askedBy": "teller"');
    await page.click('#renew');
    await shows('#renewals', /^[1-9]/);
    await shows('#live', 'Listening');
    await page.click('#open');
    await shows('#live', 'Savings was opened');
    await shows('#result', /^201/);

    // The server's own login needs no password now, and ends over the back channel.
    await page.goto(`${url()}/private/claims`);
    await shows('body', '"preferred_username":"teller"');
    await page.goto(url());
    await page.click('#login');
    await shows('#name', 'Example Teller');
    assert.equal(await privateStatus(), 200);
    await logOut(() => page.click('#logout'));
    assert.equal(await privateStatus(), 401);
  });
}
