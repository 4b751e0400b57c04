import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { launchChromium, needsChromium } from '../../support/chromium.js';
import { kitFor } from './support/stand-in.js';

const example = (path) => new URL(`../../../examples/${path}`, import.meta.url);

test("keycloak-js's token goes through the generated client", needsChromium(), async (t) => {
  const page = await (await launchChromium(t)).newPage();
  page.setDefaultTimeout(45_000);
  const kit = await kitFor(t);
  const front = await kit.deploy(example('accounts/main.ts'));
  const { oidcProvider: issuer } = await (await fetch(`${front.url}/settings.json`)).json();
  const shop = await kit.deploy(new URL('./support/shop.js', import.meta.url), {
    config: { issuer },
  });
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(example('bookshop/generated/client/index.js'))],
    bundle: true,
    globalName: 'Shop',
    write: false,
  });

  await page.goto(front.url);
  await page.click('#login');
  await page.fill('[name=username]', 'teller');
  await page.fill('[name=password]', 'teller');
  await page.click('[type=submit]');
  await page.locator('#live', { hasText: 'Listening' }).waitFor();
  await page.addScriptTag({ content: outputFiles[0].text });

  const book = { title: 'Tides', author: 'Unknown', hardcover: true };
  const results = await page.evaluate(
    async ([baseUrl, book]) => {
      const { token } = await import('/app.js');
      const create = (token) =>
        Shop.createClient({ baseUrl, token })
          .book.create(book)
          .catch(({ status, code }) => ({ status, code }));
      return [await create(token), await create(() => 'spoilt'), await create(undefined)];
    },
    [shop.url, book],
  );
  assert.deepEqual(results, [
    { id: 1, ...book },
    { status: 401, code: 'INVALID_TOKEN' },
    { status: 401, code: 'LOGIN_REQUIRED' },
  ]);
});
