import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { isoDate } from 'verticle/rest';
import { onEachDatabase } from '../../support/databases.js';
import { generate, modelSource, project, serve } from '../../support/generator.js';

const folder = project({
  'model.ts': modelSource(`entities: {
    Task: entity({ fields: {
      state: field(z.enum(['open', 'paid']).nullable().default('open'), { findBy: true }),
      due: field(z.date().optional(), { findBy: true }),
      done: field(z.boolean().default(false), { findBy: true }),
      rank: field(z.int().nullable().default(null), { findBy: true }),
      note: field(z.string().optional(), { findBy: true }),
      both: field(z.string().nullish(), { findBy: true }),
      tags: z.array(z.string()).optional(),
      aboveId: parent('Task', { nullable: true }),
    } }),
  },
  groups: { echo: { endpoints: { get: {
    method: 'GET',
    path: '',
    query: { n: z.array(z.int()), at: z.date().optional(), size: z.number().default(7), text: z.string().optional() },
    result: z.string(),
  } } } }`),
  'logic/echo.ts': 'export default { get: ({ query }) => JSON.stringify(query) };',
});
await generate(folder);

const EIGHT = '2026-03-01T08:00:00.000Z';

test('a date is read as other languages write it, and never in the zone of the server', () => {
  const read = (text) => isoDate().safeParse(text);
  for (const text of [
    '2026-03-01T10:00+02:00',
    '2026-03-01T10:00:00+0200',
    '2026-03-01 10:00:00+02:00',
    '2026-03-01 10:00:00+02',
    '2026-03-01 10:00:00 +0200',
    '2026-03-01 08:00:00 UTC',
    '2026-03-01t08:00:00z',
    '2026-03-01T08:00:00.0000004Z',
    '2026-03-01T02:30:00,000-05:30',
    '2026-03-01T10:00+02:00[Europe/Athens]',
  ]) {
    assert.equal(read(text).data?.toISOString(), EIGHT, text);
  }
  assert.equal(read('2026-03-01').data.toISOString(), '2026-03-01T00:00:00.000Z');
  for (const [text, problem] of [
    ['2026-03-01T10:00:00', /needs a zone/],
    ['2026-02-30', /no such day/],
    ['2026-03-01T24:00Z', /no such day/],
    ['2026-03-01T10:00+25:00', /no such day/],
    ['01/03/2026', /expected ISO text/],
    [1772352000, /expected ISO text/],
  ]) {
    assert.match(read(text).error.issues[0].message, problem, text);
  }
});

onEachDatabase((newUrl) => {
  let app;
  const call = (...request) => app.call(...request);
  const ids = async (query) => {
    const reply = await call(`GET /task?${query}`);
    return reply.data?.map(({ id }) => id).join('') ?? reply.error.fields;
  };
  const assertFinds = async (cases) => {
    for (const [query, found] of Object.entries(cases))
      assert.deepEqual(await ids(query), found, query);
  };
  before(async () => {
    app = await serve(undefined, folder, await newUrl(), { admin: true });
    for (const values of [
      { due: '2026-03-01 10:00:00+0200', done: true, rank: 5, note: 'null', both: 'b' },
      { state: 'paid', note: '', both: null, aboveId: 1 },
      { state: null },
    ]) {
      assert.equal((await call('POST /task', { aboveId: null, ...values })).status, 201);
    }
  });
  after(() => app.close());

  test('a filter is read as forms and other languages send it', () =>
    assertFinds({
      'done=True': '1',
      'done=1': '1',
      'done=on': '1',
      'done=FALSE': '23',
      'done=0': '23',
      'due=2026-03-01T10:00:00+02:00': '1',
      'due=2026-03-01T10:00:00%2B02:00': '1',
      'due=2026-03-01+10:00:00.000++0200': '1',
      'rank=+5': '1',
      'state=&due=&done=&rank=+&limit=&offset=&sort=&note[null]=': '123',
      'note=': '2',
      'state=paid': '2',
      'state=opne': { state: 'Expected one of "open", "paid"' },
      'nope=': { nope: 'Unknown filter' },
    }));

  test('a filter finds nulls, and all that is not null', async () => {
    await assertFinds({
      'rank=null': '23',
      'state=null': '3',
      'due=null': '23',
      'note=null': '1',
      'note[null]=true': '3',
      'note%5Bnull%5D=false': '12',
      'both[null]=true': '2',
      'both[null]=false': '13',
      'done[null]=true': '',
      'aboveId[null]=true': '13',
      'aboveId[null]=false': '2',
      'aboveId[null]=false&rank=5': '',
      'rank[null]=maybe': { 'rank[null]': 'Expected true or false' },
      'rank=1&rank[null]=true': { rank: 'Given more than once' },
      'tags[null]=true': { 'tags[null]': 'Unknown filter' },
    });
    assert.equal((await call('GET /task?done=null')).status, 400);
    assert.equal((await call('GET /task/3/task?aboveId[null]=false')).status, 400);
    const { body } = await app.kit.bus.request('test.task.list', { where: { rank: undefined } });
    assert.equal(body.total, 3);
  });

  test("an endpoint's query is read in the same way", async () => {
    const echo = async (query) => JSON.parse((await call(`GET /echo?${query}`)).data);
    assert.deepEqual(await echo('n=&at=&size=&text='), { n: [], size: 7, text: '' });
    assert.deepEqual(await echo('n[]=0&n[]=2&at=2026-03-01T10:00+02:00&size=1e+3'), {
      n: [0, 2],
      at: EIGHT,
      size: 1000,
    });
  });

  test('null in a patch clears an optional field, and leaves the rest', async () => {
    const values = { aboveId: null, rank: 1, note: 'n', tags: ['t'], due: EIGHT };
    const { note: _, tags: __, ...rest } = (await call('POST /task', values)).data;
    const one = `/task/${rest.id}`;
    const { data } = await call(`PATCH ${one}`, { note: null, tags: null, rank: null });
    assert.deepEqual(data, { ...rest, rank: null });
    assert.equal((await call(`PATCH ${one}`, { done: null })).status, 400);
    assert.deepEqual((await call(`DELETE ${one}`)).data, data);
  });

  test('OpenAPI has the null filters, and the null that clears', async () => {
    const { paths } = await call('GET /openapi.json');
    assert.ok(paths['/task'].get.parameters.some(({ name }) => name === 'note[null]'));
    const { schema } = paths['/task/{id}'].patch.requestBody.content['application/json'];
    assert.deepEqual(schema.properties.note.type, ['string', 'null']);
  });
});
