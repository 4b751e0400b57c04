import assert from 'node:assert/strict';
import { appendFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { openConfig } from 'verticle/config';
import { z } from 'zod';
import { tempFolder } from '../../support/files.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { ctx, fileStore, logged, logs, open, setVariables, valuesOf } from './support.js';

const json = (config) => ({ type: 'json', config });
const newFile = (name, text) => join(tempFolder({ [name]: text }), name);

test('later stores win; objects merge to any depth, and lists and null replace', async () => {
  const first = { a: { b: { c: 1, d: 1 } }, list: [1, 2], gone: { x: 1 }, timeout: 'mine' };
  const values = await valuesOf([json(first), json({ a: { b: { d: 2 } }, list: [3], gone: null })]);
  assert.deepEqual(values, { a: { b: { c: 1, d: 2 } }, list: [3], gone: null, timeout: 'mine' });
  assert.ok(Object.isFrozen(values.a.b) && !Object.isFrozen(first.a.b));
  assert.equal(first.a.b.d, 1);
});

test('the default stores are the verticle config, properties, the environment and a file', async (t) => {
  const path = newFile('app.yaml', 'V_D: file');
  const { ctx } = await runtimeFor(t, {
    config: { V_A: 'config', V_B: 'config' },
    properties: { V_B: 'sys', V_C: 'sys', 'vertx-config-path': newFile('b.conf', 'V_D = named') },
  });
  const read = async (options) => {
    const { V_A, V_B, V_C, V_D } = (await openConfig(ctx, options)).current;
    return [V_A, V_B, V_C, V_D];
  };
  setVariables(t, { V_C: 'env', V_D: 'env' });
  assert.deepEqual(await read(), ['config', 'sys', 'env', 'named']);
  setVariables(t, { VERTX_CONFIG_PATH: path });
  const stores = [json({ V_A: 'own' })];
  assert.deepEqual(await read({ stores, includeDefaultStores: true }), [
    'own',
    'sys',
    'env',
    'file',
  ]);
  assert.deepEqual(await read({ stores }), ['own', undefined, undefined, undefined]);
});

test('env and sys take keys, raw-data and hierarchical', async (t) => {
  setVariables(t, { V_PORT: '8080', V_PIN: '007' });
  const env = (config) =>
    valuesOf({ type: 'env', config: { keys: ['V_PORT', 'V_PIN', 'V_NO'], ...config } });
  assert.deepEqual(await env(), { V_PORT: 8080, V_PIN: '007' });
  assert.deepEqual(await env({ 'raw-data': true }), { V_PORT: '8080', V_PIN: '007' });
  const { ctx } = await runtimeFor(t, { properties: { 'a.b': '1' } });
  const { current } = await openConfig(ctx, {
    stores: [{ type: 'sys', config: { hierarchical: true } }],
  });
  assert.deepEqual(current, { a: { b: 1 } });
});

test('a store that fails stops the opening, unless it is optional', async (t) => {
  const path = join(tempFolder(), 'late.json');
  await assert.rejects(open(t, fileStore(path)), { code: 'CONFIG_STORE', message: /late\.json/ });
  const config = await open(t, [json({ a: 1 }), { ...fileStore(path), optional: true }]);
  assert.deepEqual(await config.read(), { a: 1 });
  await logged(/optional store gives nothing.*late\.json/);
  assert.equal(logs.filter(({ msg }) => /late\.json/.test(msg)).length, 1);
  writeFileSync(path, '{"a":2}');
  assert.deepEqual(await config.read(), { a: 2 });
  writeFileSync(path, '{"a":');
  await assert.rejects(config.read(), { code: 'CONFIG_SYNTAX' });
  assert.deepEqual(config.current, { a: 2 });
  rmSync(path);
  assert.deepEqual(await config.read(), { a: 1 });
});

test('a wrong definition is refused, also when it is optional', async () => {
  for (const [store, message] of [
    [{ type: 'toString' }, /no config store of type "toString"/],
    [{ type: 'file' }, /needs "path"/],
    [{ type: 'directory', config: { path: '.' } }, /"filesets"/],
    [{ type: 'http', config: { host: '127.0.0.1', port: 'x' } }, /"port".*whole number/],
  ]) {
    await assert.rejects(valuesOf({ ...store, optional: true }), {
      code: 'INVALID_ARGUMENT',
      message,
    });
  }
});

test('a stream gives the current value at once, then real changes and errors, and ends on close', async (t) => {
  const path = newFile('a.json', '{"a":1,"b":1}');
  const config = await open(t, fileStore(path), { scanPeriod: 30_000 });
  const changes = [];
  config.onChange((...values) => changes.push(values));
  config.onChange(() => assert.fail('removed'))();
  const stream = config.stream();
  assert.deepEqual((await stream.next()).value, { value: { a: 1, b: 1 } });
  for (const text of ['{ "b": 1, "a": 1 }', '{"a":', '{"a":', '{"a":2}']) {
    writeFileSync(path, text);
    await config.read().catch(() => undefined);
  }
  await config.close();
  const events = [];
  for await (const { value, error } of stream) events.push(value ?? error.code);
  assert.deepEqual(events, ['CONFIG_SYNTAX', { a: 2 }]);
  assert.deepEqual(changes, [[{ a: 2 }, { a: 1, b: 1 }]]);
  await assert.rejects(config.read(), { code: 'CLOSED' });
});

test('a reader that falls behind keeps the newest value', async (t) => {
  let n = 0;
  const config = await open(t, {
    type: () => (++n <= 50 ? { n } : Promise.reject(new Error(`fault ${n}`))),
  });
  const stream = config.stream();
  while (n < 100) await config.read().catch(() => undefined);
  await config.close();
  const events = [];
  for await (const event of stream) events.push(event);
  assert.equal(events.length, 16);
  assert.deepEqual(events[0], { value: { n: 50 } });
});

test('a schema types the values, and an invalid reload keeps the last good ones', async (t) => {
  const path = newFile('a.conf', 'http.port = "80"');
  const schema = z.object({ http: z.object({ port: z.coerce.number().max(65_535) }) });
  const config = await open(t, fileStore(path), { schema, scanPeriod: 10 });
  assert.deepEqual(config.current, { http: { port: 80 } });
  const failed = new Promise((resolve) => config.onError(resolve));
  writeFileSync(path, 'http.port = 70000');
  assert.equal((await failed).code, 'CONFIG_INVALID');
  await logged(/Keeping the last good config.*http\.port/);
  assert.deepEqual(config.current, { http: { port: 80 } });
  await assert.rejects(open(t, fileStore(path), { schema }), { code: 'CONFIG_INVALID' });
  const changed = new Promise((resolve) => config.onChange(resolve));
  writeFileSync(path, 'http.port = 81');
  assert.deepEqual(await changed, { http: { port: 81 } });
});

test('a file that is empty or still growing is not taken for a change', async (t) => {
  const path = newFile('a.properties', 'a=1\nb=1');
  const config = await open(t, fileStore(path));
  writeFileSync(path, '');
  await assert.rejects(config.read(), { code: 'CONFIG_INCOMPLETE' });
  assert.deepEqual(config.current, { a: 1, b: 1 });

  // The writer goes on just after each read of its file.
  const pieces = ['', 'b', 'c'];
  const format = (text) => {
    appendFileSync(path, pieces.shift() ?? '');
    return { text };
  };
  const growing = await open(t, { ...fileStore(path), format });
  writeFileSync(path, 'a');
  assert.deepEqual(await growing.read(), { text: 'abc' });
});

test('a store that hangs times out, and is not asked again while it hangs', async (t) => {
  const signals = [];
  const stuck = deferred();
  const type = ({ signal }) => (signals.push(signal) === 2 ? stuck.promise : { n: signals.length });
  const config = await open(t, { type, timeout: 500 }, { scanPeriod: 5 });
  const error = await new Promise((resolve) => config.onError(resolve));
  assert.equal(error.code, 'CONFIG_TIMEOUT');
  await assert.rejects(config.read(), { code: 'CONFIG_TIMEOUT' });
  assert.deepEqual(
    signals.map(({ aborted }) => aborted),
    [false, true],
  );
  stuck.resolve({ n: 'late' });
  assert.deepEqual(await new Promise((resolve) => config.onChange(resolve)), { n: 3 });
});

test('reads that are asked for during a scan share one fresh scan', async (t) => {
  let n = 0;
  const config = await open(t, { type: async () => ({ n: ++n }) });
  const reads = await Promise.all([config.read(), config.read(), config.read()]);
  assert.deepEqual(reads, [{ n: 2 }, { n: 3 }, { n: 3 }]);
});

test('a listener that throws harms no other, and a stop ends streams and reads', async (t) => {
  const { ctx } = await runtimeFor(t);
  const errors = [];
  const hanging = deferred();
  let config;
  let n = 0;
  const deployment = await ctx.deploy(async (ctx) => {
    ctx.onError((error) => errors.push(error.message));
    const type = ({ signal }) => (++n < 3 ? { n } : new Promise(() => hanging.resolve(signal)));
    config = await openConfig(ctx, { stores: [{ type, timeout: 0 }], scanPeriod: 5 });
    config.onChange(() => assert.fail('first'));
    config.onChange(async () => assert.fail('second'));
  });
  const signal = await hanging.promise;
  const stream = config.stream();
  await stream.next();
  await deployment.undeploy();
  assert.deepEqual(
    [errors, signal.aborted, (await stream.next()).done],
    [['first', 'second'], true, true],
  );
});

test('a key that is rotated at its source reaches every instance on every thread', async (t) => {
  const path = newFile('keys.json', '{"file":1}');
  const stores = [
    fileStore(path),
    { type: 'event-bus', format: 'yaml', config: { address: 'keys' } },
  ];
  const seen = new Map();
  await ctx.bus.consumer('seen', ({ body }) => void seen.set(body.instance, body)).ready;
  const watcher = new URL('./fixtures/watcher.js', import.meta.url);
  const deployment = await ctx.deploy(watcher, {
    instances: 4,
    config: { stores, scanPeriod: 20 },
  });
  t.after(deployment.undeploy);
  const allSee = (check) =>
    eventually(() => [...seen.values()].filter(({ values }) => check(values)).length === 4);
  writeFileSync(path, '{"file":2}');
  await allSee(({ file }) => file === 2);
  await ctx.bus.publish('keys', { bus: 1 });
  await allSee(({ bus }) => bus === 1);
  await ctx.bus.send('keys', Buffer.from('bus: 2'));
  await allSee(({ bus }) => bus === 2);
  assert.equal(new Set([...seen.values()].map(({ threadId }) => threadId)).size, 2);
});

test('a directory merges its filesets in order, by Ant patterns', async () => {
  const names = ['b.json', 'A.JSON', 'sub/c.json', 'sub/deep/d.json', 'x+y.json', '.git/e.json'];
  const path = tempFolder({
    ...Object.fromEntries(names.map((name) => [name, JSON.stringify({ [name]: 1, last: name })])),
    'p.properties': 'p.q=1',
  });
  symlinkSync(path, join(path, 'sub/loop'));
  symlinkSync('nowhere', join(path, 'broken.json'));
  const read = (...filesets) => valuesOf({ type: 'directory', config: { path, filesets } });
  for (const [pattern, matched] of [
    ['*.json', ['A.JSON', 'b.json', 'x+y.json']],
    ['**/?.json', ['A.JSON', 'b.json', 'sub/c.json', 'sub/deep/d.json']],
    ['sub/*json', ['sub/c.json']],
    ['sub/**/*.json', ['sub/c.json', 'sub/deep/d.json']],
    ['sub/', ['sub/c.json', 'sub/deep/d.json']],
    ['x+y.json', ['x+y.json']],
    ['none', []],
  ]) {
    const { last, ...files } = await read({ pattern });
    assert.deepEqual([Object.keys(files), last], [matched, matched.at(-1)], pattern);
  }
  const properties = { pattern: 'p.*', format: 'properties', hierarchical: true, 'raw-data': true };
  const { last, p } = await read({ pattern: 'x*' }, { pattern: 'b.json' }, properties);
  assert.deepEqual([last, p], ['b.json', { q: '1' }]);
});
