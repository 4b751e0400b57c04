import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Router, UploadedFile, validate } from 'verticle/web';
import { z } from 'zod';
import { serve } from './support.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const echo = (valid) => valid;

test('the handler gets the output of each schema, and a failure names every field', async (t) => {
  const schemas = {
    params: z.object({ id: z.coerce.number().int() }),
    query: z.object({ dry: z.stringbool().default(false) }),
    body: z.object({ title: z.string().trim(), authors: z.array(z.object({ name: z.string() })) }),
  };
  const { call } = await serve(t, new Router().post('/:id', validate(schemas, echo)));
  const post = (path, body, headers = JSON_TYPE) => call(path, { headers, body });
  assert.deepEqual(
    (await post('/7?dry=yes', '\ufeff{"title":" A ","authors":[],"extra":1}')).json,
    {
      params: { id: 7 },
      query: { dry: true },
      body: { title: 'A', authors: [] },
    },
  );
  const { status, json } = await post('/x?dry=maybe', '{"authors":[{"name":"a"},{"name":1}]}');
  assert.deepEqual([status, json.error.code], [400, 'INVALID_REQUEST']);
  assert.deepEqual(Object.keys(json.error.fields), [
    'params.id',
    'query.dry',
    'body.title',
    'body.authors.1.name',
  ]);
  assert.deepEqual(
    Object.keys((await post('/7', '', { 'content-type': 'text/plain' })).json.error.fields),
    ['body'],
  );
  assert.equal((await post('/7', '{')).json.error.code, 'BAD_JSON');
  assert.equal((await post('/7', '{}', { 'content-type': 'text/plain' })).status, 415);
  const many = await post('/7', JSON.stringify({ title: '', authors: Array(5000).fill(0) }));
  assert.equal(Object.keys(many.json.error.fields).length, 100);
});

test('a key that comes once is a list if the schema wants one', async (t) => {
  const query = z.object({ tag: z.array(z.string().min(2)), page: z.coerce.number().optional() });
  const { call } = await serve(t, () => validate({ query }, echo));
  assert.deepEqual((await call('/?tag=aa&page=2')).json.query, { tag: ['aa'], page: 2 });
  assert.deepEqual((await call('/?tag=aa&tag=bb')).json.query, { tag: ['aa', 'bb'] });
  assert.deepEqual(Object.keys((await call('/?tag=a&page=x')).json.error.fields), [
    'query.tag.0',
    'query.page',
  ]);
});

test('a form is validated with its files', async (t) => {
  const body = z.object({
    title: z.string(),
    files: z.array(z.instanceof(UploadedFile)).default([]),
  });
  const { app } = await serve(t, () =>
    validate({ body, form: { maxFileBytes: 3 } }, ({ body }) => [
      body.title,
      ...body.files.map(({ size }) => size),
    ]),
  );
  const post = (body) => app.fetch('/', { method: 'POST', body });
  assert.deepEqual(await (await post(new URLSearchParams({ title: 'a' }))).json(), ['a']);
  const form = new FormData();
  form.set('title', 'b');
  form.set('files', new Blob(['123']));
  assert.deepEqual(await (await post(form)).json(), ['b', 3]);
  form.set('files', new Blob(['1234']));
  assert.equal((await post(form)).status, 413);
});

test('any Standard Schema will do, an asynchronous one too', async (t) => {
  const check = async (value) =>
    value.n === 1 ? { value: 'one' } : { issues: [{ message: 'Not one', path: [{ key: 'n' }] }] };
  const body = { '~standard': { version: 1, vendor: 'test', validate: check } };
  const { call } = await serve(t, () => validate({ body }, echo));
  assert.deepEqual((await call('/', { body: '{"n":1}' })).json, { body: 'one' });
  assert.deepEqual((await call('/', { body: '{"n":2}' })).json.error.fields, {
    'body.n': 'Not one',
  });
  assert.throws(() => validate({ body: { type: 'object' } }, echo), /Standard Schema/);
});

test('a key with brackets is a list, unless the schema names it with them', async (t) => {
  const tags = z.array(z.enum(['red', 'blue'])).optional();
  const both = (schema) => validate({ query: schema, body: schema }, echo);
  const { call } = await serve(
    t,
    new Router()
      .post('/plain', both(z.object({ tags })))
      .post('/strict', both(z.strictObject({ tags })))
      .post('/named', both(z.object({ 'tags[]': tags })))
      .post('/any', both(z.record(z.string(), z.string()))),
  );
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const post = async (path, body) => (await call(`${path}?${body}`, { headers, body })).json;
  for (const [path, text, value] of [
    ['/plain', 'tags[]=red&tags[]=blue', { tags: ['red', 'blue'] }],
    ['/plain', 'tags[0]=red&tags[1]=blue', { tags: ['red', 'blue'] }],
    ['/strict', 'tags%5B%5D=red', { tags: ['red'] }],
    ['/named', 'tags[]=red', { 'tags[]': ['red'] }],
    ['/any', 'tags[]=red', { 'tags[]': 'red' }],
  ]) {
    assert.deepEqual(await post(path, text), { query: value, body: value }, path + text);
  }
  const { error } = await post('/plain', 'tags[]=green');
  assert.deepEqual(Object.keys(error.fields), ['query.tags.0', 'body.tags.0']);
});

test('a schema that would not be checked is refused by name', () => {
  const schema = z.object({});
  for (const [schemas, message] of [
    [{ headers: schema }, /"headers"/],
    [{ body: schema, response: schema }, /"response"/],
    [{ body: schema, form: { maxFileByte: 1 } }, /"maxFileByte".*"maxFileBytes"/],
    [schema, /has no option/],
  ]) {
    assert.throws(() => validate(schemas, echo), { code: 'INVALID_ARGUMENT', message });
  }
  assert.throws(() => validate({ body: schema }), /handler/);
});
