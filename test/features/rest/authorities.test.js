import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { defineEntity, defineGroup } from 'verticle/rest';
import { generate, modelSource, project, serve } from '../../support/generator.js';

const folder = project({
  'model.ts': modelSource(`entities: {
    Note: entity({ fields: { text: z.string() }, authority: { read: 'staff' } }),
    Comment: entity({ fields: { noteId: parent('Note'), text: z.string() } }),
    Reply: entity({ fields: { commentId: parent('Comment') }, operations: ['create', 'update', 'list'] }),
    Rating: entity({ fields: { noteId: parent('Note') }, authority: { read: 'critic' } }),
    Board: entity({ fields: { text: z.string() } }),
    Pin: entity({ fields: { noteId: parent('Note'), boardId: parent('Board') } }),
    Vote: entity({ fields: { pinId: parent('Pin') } }),
    Ledger: entity({ fields: { text: z.string() }, authority: { read: 'staff', write: 'clerk' } }),
    Drop: entity({ fields: { text: z.string() }, operations: ['create', 'update'], authority: { read: 'staff' } }),
    Account: entity({ fields: {
      name: z.string(),
      role: z.string().readonly(),
      level: z.int().readonly().default(1),
      badge: z.string().optional().readonly(),
      tags: z.array(z.string()).readonly().default([]),
    } }),
  }`),
  'logic/account.ts': `export default {
    beforeUpdate: (update) =>
      update.values.name === 'promoted' ? { ...update, values: { ...update.values, level: 9 } } : update,
  };`,
});
await generate(folder);

let app;
const call = (...request) => app.call(...request);
const statuses = (route, body, ...tokens) =>
  Promise.all(tokens.map(async (token) => (await call(route, body, token)).status));

before(async () => {
  app = await serve(undefined, folder, 'sqlite::memory:', { withAuth: true });
  const text = { text: 'private' };
  for (const [path, values] of Object.entries({
    note: text,
    comment: { noteId: 1, ...text },
    reply: { commentId: 1 },
    board: text,
    pin: { noteId: 1, boardId: 1 },
    ledger: text,
    drop: text,
  })) {
    const reply = await call(`POST /${path}`, values, path === 'ledger' ? 'clerk' : undefined);
    assert.deepEqual(reply, { status: 201, data: { id: 1, ...values } });
  }
});
after(() => app.close());

test('an update or a delete needs the read authority, whether or not the row exists', async () => {
  for (const id of [1, 99]) {
    const routes = [
      'PUT /note',
      ...['PUT', 'PATCH', 'DELETE'].map((verb) => `${verb} /note/${id}`),
    ];
    for (const route of routes) {
      const got = await statuses(route, { id, text: 'x' }, undefined, 'guest');
      assert.deepEqual(got, [401, 403], route);
    }
  }
  assert.equal((await call('PATCH /note/1', {}, 'staff')).data.text, 'private');
});

test('it needs the write authority as well, and the read authority where no route reads', async () => {
  assert.deepEqual(await statuses('PATCH /ledger/1', {}, 'staff', 'clerk'), [403, 403]);
  assert.equal((await call('PATCH /ledger/1', {}, 'staff+clerk')).status, 200);
  assert.match((await call('PATCH /ledger/1', {}, 'clerk')).error.message, /"clerk" and "staff"/);
  for (const path of ['/drop/1', '/reply/1']) {
    assert.deepEqual(await statuses(`PATCH ${path}`, {}, undefined, 'staff'), [401, 200]);
  }
});

test("below a parent, a child with no read authority takes its parent's", async () => {
  const callers = [undefined, 'critic', 'staff'];
  for (const [path, expected] of Object.entries({
    '/note/1/comment': [401, 403, 200],
    '/note/99/comment': [401, 403, 404],
    '/comment/1/reply': [401, 403, 200],
    '/note/1/rating': [401, 200, 403],
    '/note/1/pin': [401, 403, 200],
    '/board/1/pin': [200, 200, 200],
    '/pin/1/vote': [200, 200, 200],
  })) {
    assert.deepEqual(await statuses(`GET ${path}`, undefined, ...callers), expected, path);
  }
  assert.equal((await call('GET /board/1/pin?noteId=1')).status, 400);
});

test('a child that is open beside its guarded parent is named at the start', () => {
  const named = app.kit.logs.flatMap(({ msg }) => /^Anyone can read (\w+)/.exec(msg)?.[1] ?? []);
  assert.deepEqual(named, ['Comment']);
});

test('OpenAPI names what each route needs', async () => {
  const { paths } = await call('GET /openapi.json');
  assert.deepEqual(paths['/ledger/{id}'].delete.security, [{ bearer: ['clerk', 'staff'] }]);
  assert.deepEqual(paths['/comment/{id}/reply'].get.security, [{ bearer: ['staff'] }]);
  assert.equal(paths['/board/{id}/pin'].get.security, undefined);
  const { schema } = paths['/account/{id}'].put.requestBody.content['application/json'];
  assert.deepEqual(schema.required, ['name']);
});

test("a client's update cannot change a read-only field, and a hook can", async () => {
  const { data } = await call('POST /account', { name: 'a', role: 'user', level: 2, badge: 'b' });
  const kept = { id: data.id, name: 'a', role: 'user', level: 2, badge: 'b', tags: [] };
  const one = `/account/${data.id}`;
  const forged = { ...kept, role: 'admin', level: 3, badge: null };
  for (const route of [`PATCH ${one}`, `PUT ${one}`, 'PUT /account']) {
    assert.deepEqual((await call(route, forged)).data, kept, route);
  }
  assert.deepEqual((await call(`PUT ${one}`, { name: 'a' })).data, kept);
  const update = { id: data.id, values: { role: 'admin' } };
  assert.deepEqual((await app.kit.bus.request('test.account.update', update)).body, kept);
  assert.deepEqual((await call(`PATCH ${one}`, { tags: ['t'] })).data.tags, ['t']);
  const promoted = { ...kept, name: 'promoted', level: 9 };
  assert.deepEqual((await call(`PUT ${one}`, { name: 'promoted' })).data, promoted);
});

test('a definition with a misspelt authority is refused', () => {
  const refused = (message) => ({ code: 'INVALID_ARGUMENT', message });
  const nearest = refused(/"autority".*"authority"/);
  assert.throws(() => defineEntity({ fields: {}, autority: { get: 'a' } }), nearest);
  assert.throws(() => defineEntity({ fields: {}, authority: { read: 'a' } }), refused(/"read"/));
  assert.throws(() => defineEntity({ fields: { a: { readonly: true } } }), refused(/"readOnly"/));
  assert.throws(() => defineGroup({ endpoints: { go: { autority: 'a' } } }), nearest);
});
