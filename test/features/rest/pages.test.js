import assert from 'node:assert/strict';
import { test } from 'node:test';
import { z } from 'zod';
import { launchChromium, needsChromium } from '../../support/chromium.js';
import { generate, modelSource, project, serve, workshop } from '../../support/generator.js';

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

test('the forms write what was meant, and no more', needsChromium(), async (t) => {
  const { url, call } = await serve(t, folder, 'sqlite::memory:', config);
  const page = await (await launchChromium(t)).newPage({ viewport: { width: 390, height: 800 } });
  const dialog = page.getByRole('dialog');
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).click();
  const save = async () => {
    await press('Save');
    await dialog.waitFor({ state: 'detached' });
  };
  const open = async (hash) => {
    await page.goto('about:blank');
    await page.goto(`${url}/tools/admin#${hash}`);
  };
  const user = { id: 1, email: 'a@example.com', nullable: '', both: 'b', optional: 'o' };
  await call('POST /user', user);
  const values = { userId: 1, select: '1', 'unit-price': 2, when: '2030-10-27T00:30:00.123Z' };
  const order = (await call('POST /order', { ...values, places: [] })).data;

  await t.test("clearing a field keeps another's change, and a time's milliseconds", async () => {
    for (const [name, nullable] of Object.entries({ optional: 'first', both: 'second' })) {
      await open('user');
      await press('Edit');
      await call('PATCH /user/1', { nullable });
      await page.getByLabel(`State of ${name}`).selectOption('Not set');
      await save();
      delete user[name];
      assert.deepEqual((await call('GET /user/1')).data, { ...user, nullable });
    }
    await open('order?userId=1');
    await press('Edit');
    await page.getByLabel('State of places').selectOption('Not set');
    await save();
    delete order.places;
    assert.deepEqual((await call('GET /order/1')).data, order);
  });

  await t.test('a number is refused with a comma, and ignores the wheel', async () => {
    await open('order?userId=1');
    await press('Edit');
    const price = dialog.getByLabel('Unit price');
    await price.fill('1,5');
    await press('Save');
    await page.locator('#field-unit-price-error', { hasText: 'such as 12 or 1.5' }).waitFor();
    await price.fill('1.5');
    await price.hover();
    await page.mouse.wheel(0, -100);
    await save();
    assert.equal((await call('GET /order/1')).data['unit-price'], 1.5);
  });

  await t.test('a refused form stays, and takes a token with Bearer in front', async () => {
    await open('secret');
    await press('New Secret');
    await dialog.getByLabel('Text').fill('kept');
    await press('Save');
    await dialog.getByLabel('Access token').fill('Bearer keeper');
    await save();
    assert.equal((await call('GET /secret/1', undefined, 'reader')).data.text, 'kept');
  });

  await t.test('Back restores the list, and an emptied page leads to the last', async () => {
    for (let n = 10; n < 35; n++) {
      await call('POST /user', {
        email: `${n}@example.com`,
        nullable: `${n} ${'long '.repeat(30)}`,
      });
    }
    await open('user');
    await press('Email');
    await press('Email ↑');
    await page.getByRole('row').nth(2).getByText('34 long').waitFor();
    await press('Next');
    await page.getByText('26–26 of 26').waitFor();
    await page.getByRole('link', { name: 'Order ›' }).click();
    await page.getByText('No rows.').waitFor();
    await page.goBack();
    const text = page.getByText('10 long');
    await text.click();
    assert.ok(await text.evaluate((it) => it.scrollWidth <= it.clientWidth), 'a long text opens');
    await press('Delete');
    await press('Delete', dialog);
    await page.getByText('1–25 of 25').waitFor();
  });

  await t.test('a delete that outlasts its dialog says how it ended', async () => {
    await open('user?id=3');
    const held = new Promise((resolve) => {
      page.route('**/user/3', (it) =>
        it.request().method() === 'DELETE' ? resolve(it) : it.continue(),
      );
    });
    await page.getByText('1–1 of 1').waitFor();
    await press('Delete');
    await press('Delete', dialog);
    await dialog.getByText('does not take it back').waitFor();
    await press('Close');
    await dialog.waitFor({ state: 'detached' });
    await (await held).continue();
    await page.getByText('User 3 deleted').waitFor();
  });

  await t.test('the API page fits a phone, and Enter sends no write', async () => {
    await page.goto(`${url}/docs`);
    const sent = [];
    page.on('request', (it) => sent.push(`${it.method()} ${new URL(it.url()).pathname}`));
    await page.getByText('Delete one User').click();
    const id = page.getByLabel('id', { exact: true });
    await id.fill('4');
    await id.press('Enter');
    await id.fill('5');
    await press('Send');
    await page.getByText('"id": 5').waitFor();
    assert.deepEqual(sent, ['DELETE /user/5']);
    const overflows = (all) => all.filter((it) => it.scrollWidth > it.clientWidth).length;
    assert.equal(await page.$$eval('html, .card, summary', overflows), 0);
  });
});

test('the first value of an optional enum can be chosen', needsChromium(), async (t) => {
  const entities =
    "entities: { Shirt: entity({ fields: { size: z.enum(['s', 'm']).optional() } }) }";
  const shirts = project({ 'model.ts': modelSource(entities) });
  await generate(shirts);
  const { url, call } = await serve(t, shirts, 'sqlite::memory:', { admin: true });
  const page = await (await launchChromium(t)).newPage();
  await page.goto(`${url}/admin`);
  await page.getByRole('button', { name: 'New Shirt' }).click();
  // A browser tells of no choice if the value was shown already.
  assert.equal(await page.inputValue('#field-size'), '');
  await page.selectOption('#field-size', 's');
  await page.getByRole('button', { name: 'Save' }).click();
  await page.getByText('Shirt saved').waitFor();
  assert.deepEqual((await call('GET /shirt')).data, [{ id: 1, size: 's' }]);
});

test('a slash behind the path of a page leads to the page', async (t) => {
  const { url } = await serve(t, folder, 'sqlite::memory:', config);
  for (const path of ['/docs', '/tools/admin']) {
    const reply = await fetch(`${url}${path}/`);
    assert.deepEqual([reply.status, reply.url], [200, url + path]);
    assert.match(await reply.text(), /^<!doctype html>/);
  }
});
