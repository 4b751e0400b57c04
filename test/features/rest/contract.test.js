import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { onEachDatabase } from '../../support/databases.js';
import { tempFolder } from '../../support/files.js';
import { serve, workshop } from '../../support/generator.js';
import { eventually } from '../../support/runtime.js';

const folder = await workshop();

function assertFails(reply, status, code, fields = []) {
  const { error } = reply;
  assert.deepEqual(
    [reply.status, error?.status, error?.code, Object.keys(error?.fields ?? {})],
    [status, status, code, fields],
    JSON.stringify(reply),
  );
  assert.deepEqual(Object.keys(error), ['status', 'code', 'message', 'fields']);
  assert.doesNotMatch(error.message, /constraint|insert into|sqlite/i);
}

onEachDatabase((newUrl, kind) => {
  let app;
  let made = 0;
  before(async () => {
    const config = { withAuth: true, pageSize: 3, maxPageSize: 4, database: { maxConnections: 2 } };
    app = await serve(undefined, folder, await newUrl(), config, 2);
  });
  after(() => app.close());
  const call = (...request) => app.call(...request);
  const create = async (path, values) => {
    const reply = await call(`POST ${path}`, values);
    assert.equal(reply.status, 201, JSON.stringify(reply));
    return reply.data;
  };
  const newUser = (values) =>
    create('/user', { email: `u${++made}@example.com`, nullable: null, ...values });
  const order = { select: '1', 'unit-price': 1.5, when: '2030-01-31T09:00:00.123Z' };
  const newOrder = ({ id }, values) => create('/order', { userId: id, ...order, ...values });
  const notes = async () => (await call('GET /note?limit=4')).data.map(({ text }) => text);

  test('a row is created, read, replaced, patched and deleted', async () => {
    const user = await newUser({ optional: 'a' });
    const one = `/user/${user.id}`;
    assert.deepEqual(await call(`GET ${one}`), { status: 200, data: user });
    const patched = { ...user, nullable: `'; drop table "user"; --` };
    assert.deepEqual((await call(`PATCH ${one}`, { nullable: patched.nullable })).data, patched);
    assert.deepEqual((await call(`PATCH ${one}`, {})).data, patched);
    assert.deepEqual((await call('PUT /user', user)).data, user);
    const { optional: _, id, ...rest } = user;
    assert.deepEqual((await call(`PUT ${one}`, rest)).data, { id, ...rest });
    assert.deepEqual(await call(`DELETE ${one}`), { status: 200, data: { id, ...rest } });
    for (const route of ['GET', 'DELETE'])
      assertFails(await call(`${route} ${one}`), 404, 'NOT_FOUND');
    for (const route of ['PUT /user', `PUT ${one}`, `PATCH ${one}`]) {
      assertFails(await call(route, user), 404, 'NOT_FOUND');
    }
    assert.ok((await newUser({ id })).id > id, 'an id is generated, and never used twice');
  });

  test('every type comes back as it went, and a patch leaves defaults alone', async () => {
    const values = {
      select: `"$it's"\\`,
      'unit-price': 1e21,
      class: false,
      when: '1901-02-03T04:05:06.007Z',
      tags: ['a/b'],
      places: [{ street: '😀\0', since: order.when, floor: 2 }],
    };
    const row = await newOrder(await newUser(), values);
    assert.deepEqual(row, { id: row.id, userId: row.userId, ...values });
    const patched = await call(`PATCH /order/${row.id}`, { when: '2030-01-31T10:00:00.123+01:00' });
    assert.deepEqual(patched.data, { ...row, when: order.when });
    const { body } = await app.kit.bus.request('work-shop.order.get', row.id);
    assert.deepEqual(
      [body.when, body.places[0].since],
      [new Date(order.when), new Date(order.when)],
    );
    const plain = await newOrder({ id: row.userId }, { places: [{ street: '' }] });
    assert.deepEqual(
      [plain.class, plain.tags, plain.places],
      [true, [], [{ street: '', floor: 0 }]],
    );
    assert.deepEqual(Object.keys(await create('/list', { aboveId: null })), ['id', 'aboveId']);
  });

  test('absent and null stay apart', async () => {
    for (const values of [{}, { both: null }, { both: '' }]) {
      const { id, email } = await newUser(values);
      const whole = { id, email, nullable: null };
      assert.deepEqual((await call(`GET /user/${id}`)).data, { ...whole, ...values });
      assert.deepEqual((await call(`PATCH /user/${id}`, { both: null })).data, {
        ...whole,
        both: null,
      });
      assert.deepEqual((await call('PUT /user', whole)).data, whole);
    }
    const swapped = await call('POST /user', { email: 'a@example.com', optional: null });
    assertFails(swapped, 400, 'INVALID_REQUEST', ['optional', 'nullable']);
  });

  test('a bad request is a 400 that names the field', async () => {
    const user = await newUser();
    const good = { userId: user.id, ...order };
    const cases = [
      ['PUT /user', { ...user, id: undefined }, 'id'],
      [`PUT /user/${user.id}`, { ...user, id: user.id + 1 }, 'id'],
      ['POST /user', { ...user, email: `${'a'.repeat(40)}@example.com` }, 'email'],
      ['POST /user', { ...user, optional: 'a\0b' }, 'optional'],
      ['POST /user', { ...user, optional: '\ud800' }, 'optional'],
      ['POST /user', undefined, ''],
      ['POST /user', [], ''],
      ['POST /user', `${'['.repeat(5000)}${']'.repeat(5000)}`, ''],
      [`PATCH /user/${user.id}`, { emial: 'x' }, 'emial'],
      [`PATCH /user/${user.id}`, { email: null }, 'email'],
      [`PATCH /user/${user.id}`, '{"__proto__":{"a":1}}', '__proto__'],
      ['POST /order', { ...good, when: '2030-02-30T00:00:00Z' }, 'when'],
      ['POST /order', { ...good, when: '1800-01-01T00:00:00Z' }, 'when'],
      ['POST /order', { ...good, when: '9999-12-31T23:00:00-05:00' }, 'when'],
      ['POST /order', { ...good, tags: ['a', ' '] }, 'tags.1'],
      ['POST /order', { ...good, places: [{}] }, 'places.0.street'],
      ...['abc', '1.5', '0x1', '1e30'].map((id) => [`GET /user/${id}`, undefined, 'id']),
      ...[
        'optional=a',
        'constructor=a',
        'limit=-1',
        'offset=x',
        'sort=nope',
        'email=a&email=b',
        'email=%00',
      ].map((query) => [`GET /user?${query}`, undefined, query.split('=')[0]]),
      [`GET /user/${user.id}/order?class=yes`, undefined, 'class'],
      [`GET /user/${user.id}/order?sort=tags`, undefined, 'sort'],
      ['GET /odd-jobs/echo/a/maybe', undefined, 'on'],
      ['GET /odd-jobs/echo/a/true?other=1', undefined, 'other'],
    ];
    for (const [route, body, field] of cases) {
      assertFails(await call(route, body), 400, 'INVALID_REQUEST', [field]);
    }
    assertFails(await call('POST /user', '{"email":'), 400, 'BAD_JSON');
    const { error } = await call('POST /user', { email: 'x' });
    assert.deepEqual(error.fields, { email: 'Not an address', nullable: 'Required' });
  });

  test('a duplicate is a 409, also among writes at once', async () => {
    const [first, second] = [await newUser(), await newUser()];
    assertFails(await call(`PATCH /user/${second.id}`, { email: first.email }), 409, 'DUPLICATE', [
      'email',
    ]);
    const values = { email: 'race@example.com', nullable: null };
    const replies = await Promise.all([1, 2, 3, 4].map(() => call('POST /user', values)));
    assert.deepEqual(replies.map(({ status }) => status).sort(), [201, 409, 409, 409]);
  });

  test('a list is filtered, sorted and paged, with its total', async () => {
    const user = await newUser();
    await newOrder(await newUser());
    for (const price of [5, 3, 4, 1, 2])
      await newOrder(user, { 'unit-price': price, class: price > 2 });
    const prices = async (query) => {
      const { data, total } = await call(`GET /user/${user.id}/order?${query}`);
      return [data.map((row) => row['unit-price']).join(''), total];
    };
    assert.deepEqual(await prices(''), ['534', 5]);
    assert.deepEqual(await prices('limit=99'), ['5341', 5]);
    assert.deepEqual(await prices('limit=0'), ['', 5]);
    assert.deepEqual(await prices('offset=3'), ['12', 5]);
    assert.deepEqual(await prices('offset=9'), ['', 5]);
    assert.deepEqual(await prices('sort=class,-unit-price'), ['215', 5]);
    assert.deepEqual(await prices(`class=false&when=${order.when}&select=1`), ['12', 2]);
    assert.deepEqual(await prices('unit-price=4'), ['4', 1]);
    assert.deepEqual(await prices('select=in-stock'), ['', 0]);
    assert.deepEqual(await call(`GET /user?email=${user.email}`), {
      status: 200,
      data: [user],
      total: 1,
    });
    await newUser({ nullable: 'zzz' });
    assert.equal((await call('GET /user?sort=nullable')).data[0].nullable, null);
    assert.equal((await call('GET /user?sort=-nullable')).data[0].nullable, 'zzz');
  });

  test('a child needs its parents, and is listed only below them', async () => {
    const user = await newUser();
    const { id: orderId } = await newOrder(user);
    const { id: listId } = await create('/list', { aboveId: null });
    const line = await create('/order-line', { orderId, listId, count: 2 ** 40 });
    for (const path of [`/order/${orderId}/lines`, `/list/${listId}/order-line`]) {
      assert.deepEqual((await call(`GET ${path}`)).data, [line]);
    }
    assertFails(await call('GET /order-line'), 405, 'HTTP_405');
    assertFails(await call('GET /order/99999/lines'), 404, 'NOT_FOUND');
    assertFails(await call('POST /order-line', { ...line, listId: 99999 }), 400, 'MISSING_PARENT', [
      'listId',
    ]);
    assertFails(
      await call(`PATCH /order-line/${line.id}`, { orderId: 99999 }),
      400,
      'MISSING_PARENT',
      ['orderId'],
    );
    assertFails(await call(`DELETE /user/${user.id}`), 409, 'HAS_CHILDREN');
    assert.equal((await call(`DELETE /order/${orderId}`)).status, 200);
    assertFails(await call(`GET /order-line/${line.id}`), 404, 'NOT_FOUND');
  });

  test('only the chosen operations, and only the pages asked for, are served', async () => {
    assertFails(await call('DELETE /list/1'), 405, 'HTTP_405');
    for (const path of ['/date/1', '/admin', '/a/b'])
      assertFails(await call(`GET ${path}`), 404, 'HTTP_404');
  });

  test('hooks change input and result, and an override takes over', async () => {
    const { id, text } = await create('/note', { text: ' padded ' });
    assert.equal(text, 'padded');
    assert.equal((await call(`GET /note/${id}`)).data.text, 'padded for anyone');
    assert.equal((await call(`GET /note/${id}`, undefined, 'ann')).data.text, 'padded for ann');
    await call(`DELETE /note/${id}`);
    assert.equal((await notes())[0], `deleted ${id}`);
    assertFails(await call('DELETE /note/99999'), 404, 'NOT_FOUND');
  });

  test('an error in a hook or an endpoint sets the status and rolls back, on any thread', async () => {
    const { id } = await create('/note', { text: 'steady' });
    const heard = await app.kit.stub('committed');
    const earlier = await notes();
    assertFails(await call('POST /note', { text: 'fail after' }), 422, 'HTTP_422', ['text']);
    assertFails(await call('POST /note', { text: 'steady' }), 409, 'DUPLICATE', ['text']);
    assertFails(await call(`PATCH /note/${id}`, { text: 'locked' }), 423, 'HTTP_423');
    const crash = await call('POST /note', { text: 'crash' });
    assertFails(crash, 500, 'HTTP_500');
    assert.equal(crash.error.message, 'Internal Server Error');
    await app.kit.logged(/a private detail/);
    for (const path of ['write', 'write-blocking']) {
      assertFails(await call(`POST /odd-jobs/${path}`, { text: 'refuse' }), 402, 'HTTP_402');
      assertFails(await call(`POST /odd-jobs/${path}`, { text: 'wrong result' }), 500, 'HTTP_500');
    }
    assert.deepEqual(await notes(), earlier);
    await create('/note', { text: 'heard' });
    assert.equal((await heard.next()).body, 'heard');
  });

  test('an endpoint is answered only as its transaction ended', async () => {
    const { data } = await call('POST /odd-jobs/write', { text: 'nest' });
    assert.deepEqual(data, { id: data.id, text: 'nest' });
    assert.equal((await notes())[0], 'nest');
    // PostgreSQL gives up a transaction at its first error. More tries than connections find a leak.
    for (let tries = kind === 'postgres' ? 5 : 1; tries > 0; tries--) {
      const { status } = await call('POST /odd-jobs/write', { text: 'swallow' });
      assert.deepEqual(
        [status, (await notes())[0]],
        kind === 'postgres' ? [500, 'nest'] : [200, 'swallow'],
      );
    }
  });

  test('an endpoint gets typed parameters, and may return nothing', async () => {
    const { data } = await call(`GET /odd-jobs/echo/a%2Fb/true?n=1&n=2&at=${order.when}`);
    assert.deepEqual(data, { name: 'a/b', on: true, n: [1, 2], year: 2030, size: 7 });
    assert.deepEqual((await call('GET /odd-jobs/echo/1/false')).data.n, []);
    assert.deepEqual(await call('DELETE /odd-jobs'), { status: 200, data: null });
  });

  test('blocking logic leaves the server free', async () => {
    const until = join(tempFolder(), 'go');
    const blocked = call(`GET /odd-jobs/block?until=${until}`);
    await eventually(() => existsSync(`${until}.begun`));
    await Promise.all([newUser(), newUser()]);
    // More calls than there are workers: none may wait behind the blocked one.
    for (let calls = 0; calls < 8; calls++) {
      assert.equal((await call(`GET /odd-jobs/block?until=${until}.begun`)).status, 200);
    }
    writeFileSync(until, '');
    assert.equal((await blocked).status, 200);
  });

  test('an authority is required where the model says so, and the user reaches the logic', async () => {
    assertFails(await call('POST /secret', '{'), 401, 'HTTP_401');
    assertFails(await call('POST /secret', { text: 'a' }, 'reader'), 403, 'HTTP_403');
    const { data } = await call('POST /secret', { text: 'a' }, 'keeper');
    for (const route of [
      'PUT /secret',
      ...['PUT', 'PATCH', 'DELETE'].map((method) => `${method} /secret/${data.id}`),
    ]) {
      assertFails(await call(route, data, 'reader'), 403, 'HTTP_403');
    }
    assertFails(await call(`GET /secret/${data.id}`), 401, 'HTTP_401');
    assert.equal((await call('GET /secret')).total, 1);
    assert.equal((await call('GET /odd-jobs/me', undefined, 'reader')).data, 'reader');
  });
});

test('blocking calls wait for the first worker that is free, and outlive one that dies', async (t) => {
  const url = `sqlite:${join(tempFolder(), 'a.db')}`;
  const { call } = await serve(t, folder, url, { allowAnonymous: true, workers: 2 });
  const [long, short, last] = ['long', 'short', 'last'].map((name) => join(tempFolder(), name));
  const block = (until) => call(`GET /odd-jobs/block?until=${until}`);
  const running = [block(long), block(short)];
  await eventually(() => existsSync(`${long}.begun`) && existsSync(`${short}.begun`));
  const queued = [block(last), block(last), block(last)];
  for (const file of [last, short]) writeFileSync(file, '');
  for (const reply of queued) assert.equal((await reply).status, 200);

  assertFails(await block('exit'), 503, 'HTTP_503');
  assert.equal((await block(last)).status, 200);
  writeFileSync(long, '');
  for (const reply of running) assert.equal((await reply).status, 200);
});

test('neither a first start nor a duplicate is logged as an error', async (t) => {
  const url = `sqlite:${join(tempFolder(), 'a.db')}`;
  const { kit, call } = await serve(t, folder, url, { allowAnonymous: true });
  const user = { email: 'one@example.com', nullable: null };
  assert.equal((await call('POST /user', user)).status, 201);
  assert.equal((await call('POST /user', user)).status, 409);
  await kit.close();
  assert.deepEqual(
    kit.logs.filter(({ level }) => level === 'error'),
    [],
  );
});

test('a model with authorities starts only with auth, or with allowAnonymous', async (t) => {
  const file = join(tempFolder(), 'a.db');
  await assert.rejects(serve(t, folder, `sqlite:${file}`), { code: 'AUTH_REQUIRED' });
  assert.ok(!existsSync(file));
  const config = { allowAnonymous: true, development: true, docs: false };
  const { kit, call } = await serve(t, folder, `sqlite:${file}`, config);
  await kit.logged(/allowAnonymous/);
  assert.equal((await call('POST /secret', { text: 'a' })).status, 201);
  assert.match((await call('POST /note', { text: 'crash' })).error.stack, /logic\/note\.ts:\d+/);
  assert.equal((await call('GET /openapi.json')).status, 404);
});
