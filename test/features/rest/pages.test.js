import assert from 'node:assert/strict';
import { test } from 'node:test';
import { z } from 'zod';
import { launchChromium, needsChromium } from '../../support/chromium.js';
import { serve, workshop } from '../../support/generator.js';

const folder = await workshop();
const config = { withAuth: true, admin: '/tools/admin' };

test('the server answers every operation as its OpenAPI description says', async (t) => {
  const { call } = await serve(t, folder, 'sqlite::memory:', config);
  const api = await call('GET /openapi.json');
  assert.equal(api.openapi, '3.1.0');
  const assertFits = (content, value) => {
    const whole = JSON.stringify({
      ...content['application/json'].schema,
      $defs: api.components.schemas,
    });
    z.fromJSONSchema(JSON.parse(whole.replaceAll('#/components/schemas/', '#/$defs/'))).parse(
      value,
    );
  };
  await call('POST /user', { email: 'a@example.com', nullable: null, both: null });
  await call('POST /order', {
    userId: 1,
    select: '1',
    'unit-price': 1,
    when: new Date(),
    places: [{ street: '' }],
  });
  const ids = new Set();
  const operations = Object.entries(api.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map((entry) => [path, ...entry]),
  );
  // Deletions last, so that the rest find their rows.
  for (const [path, method, operation] of operations.sort(
    (a, b) => (a[1] === 'delete') - (b[1] === 'delete'),
  )) {
    ids.add(operation.operationId);
    const { status, ...reply } = await call(
      `${method.toUpperCase()} ${path.replace(/\{.*?\}/g, '1')}`,
      operation.requestBody && {},
    );
    assert.doesNotMatch(reply.error?.code ?? '', /HTTP_(40[45]|500)/, `${method} ${path}`);
    assert.equal(status === 401, 'security' in operation, `${method} ${path}`);
    assertFits((operation.responses[status] ?? api.components.responses.failure).content, reply);
  }
  assert.equal(ids.size, operations.length);
  assert.ok(ids.size > 40);
});

test('the pages handle every type, and send the token', needsChromium(), async (t) => {
  const { url, call } = await serve(t, folder, 'sqlite::memory:', config);
  const user = (
    await call('POST /user', { email: 'a@example.com', nullable: '', both: 'b', optional: 'o' })
  ).data;
  const values = {
    userId: 1,
    select: 'in stock',
    'unit-price': 0.5,
    when: '2030-01-31T09:00:00.123Z',
  };
  const order = (await call('POST /order', values)).data;
  const page = await (await launchChromium(t)).newPage();
  const press = (name) => page.getByRole('button', { name, exact: true }).click();
  const save = async () => {
    await press('Save');
    await page.getByRole('dialog').waitFor({ state: 'detached' });
  };

  await page.goto(`${url}/tools/admin`);
  await press('Edit');
  await page.getByLabel('State of both').selectOption('Null');
  await page.getByLabel('State of optional').selectOption('Not set');
  await save();
  assert.deepEqual((await call('GET /user/1')).data, {
    id: 1,
    email: user.email,
    nullable: '',
    both: null,
  });

  await page.getByRole('link', { name: 'Order ›' }).click();
  await page.getByRole('cell', { name: 'in stock' }).waitFor();
  await press('Edit');
  await page.locator('#field-tags').fill('["a", "1"]');
  await press('Save');
  await page.locator('#field-tags-error', { hasText: 'tags.1' }).waitFor();
  await page.locator('#field-tags').fill('["a"]');
  await save();
  assert.deepEqual((await call('GET /order/1')).data, { ...order, tags: ['a'] });

  await page.getByRole('link', { name: 'Secret' }).click();
  await press('New Secret');
  await press('Save');
  await page.getByText('Unauthorized').waitFor();
  await press('Cancel');
  await page.getByLabel('Access token').fill('keeper');
  await press('New Secret');
  await save();

  await page.goto(`${url}/docs`);
  await page.getByText('Create one order', { exact: true }).click();
  await page.getByText('<b>bold</b></script>').first().waitFor();
});

test('a slash behind the path of a page leads to the page', async (t) => {
  const { url } = await serve(t, folder, 'sqlite::memory:', config);
  for (const path of ['/docs', '/tools/admin']) {
    const reply = await fetch(`${url}${path}/`);
    assert.deepEqual([reply.status, reply.url], [200, url + path]);
    assert.match(await reply.text(), /^<!doctype html>/);
  }
});
