// A kind of record that is sent often is copied by other code than one that is sent once.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { after, test } from 'node:test';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { runtimeFor } from '../../support/runtime.js';

const OFTEN = 600;
const { ctx } = await runtimeFor(undefined, { bus: { maxBodyBytes: 100_000 } });
after(() => ctx.close());
ctx.bus.consumer('echo', ({ body }) => body);
const echo = async (body) => (await ctx.bus.request('echo', body)).body;
const often = async (body) =>
  (await Promise.all(Array.from({ length: OFTEN }, () => echo(body)))).at(-1);

test('any keys stay keys, in their order', async () => {
  const odd = ['', '"', '\\', '\n', '\u2028', '`', '};', '__proto__', 'constructor', '0', '1e3'];
  const entries = fc.array(fc.tuple(fc.oneof(fc.string(), fc.constantFrom(...odd)), fc.integer()));
  const property = fc.asyncProperty(entries, async (pairs) => {
    const body = Object.fromEntries(pairs);
    const copied = await often(body);
    assert.deepEqual(Object.entries(copied), Object.entries(body));
    assert.equal(Object.getPrototypeOf(copied), Object.prototype);
  });
  await fc.assert(property, { seed: 15, numRuns: 25 });
});

test('a record with familiar keys is still copied, checked and measured', async () => {
  await often({ id: 1, part: 2 });
  const part = { at: new Date(5) };
  const copied = await echo({ id: 1, part, [Symbol('key')]: part });
  assert.deepEqual(copied, { id: 1, part });
  assert.notEqual(copied.part.at, part.at);
  assert.deepEqual(await echo({ id: 1 }), { id: 1 });
  assert.deepEqual(await echo({ id: 1, part: 2, more: 3 }), { id: 1, part: 2, more: 3 });

  class Order {
    id = 1;
    part = 2;
  }
  const cycle = { id: 1, part: 2 };
  cycle.part = cycle;
  await assert.rejects(echo(new Order()), /an instance of Order/);
  await assert.rejects(echo({ id: 1, part() {} }), /\.part is a function/);
  await assert.rejects(echo(cycle), /a cycle/);
  await assert.rejects(echo({ id: 1, part: 'x'.repeat(100_000) }), { code: 'BODY_TOO_LARGE' });
});

test('records are copied where Node may compile no text', async () => {
  const program = `
    import { createRuntime } from 'verticle';
    const ctx = await createRuntime({ eventLoops: 1 });
    ctx.bus.consumer('echo', ({ body }) => body);
    let sum = 0;
    for (let n = 0; n < ${OFTEN}; n++) sum += (await ctx.bus.request('echo', { one: 1 })).body.one;
    console.log(sum);
    await ctx.close();`;
  const flags = ['--disallow-code-generation-from-strings', '--input-type=module', '-e', program];
  const { stdout } = await promisify(execFile)(process.execPath, flags, {
    cwd: import.meta.dirname,
  });
  assert.equal(Number(stdout), OFTEN);
});
