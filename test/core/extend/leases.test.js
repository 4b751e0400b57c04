import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { HttpError, VerticleError } from 'verticle';
import {
  leaseService,
  perThread,
  reportError,
  traceContext,
  withTraceContext,
} from 'verticle/extend';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';

const fixture = (name) => new URL(`./fixtures/${name}.ts`, import.meta.url);
const LEDGER = fixture('ledger');
const { ctx, logs, logged } = await runtimeFor(undefined, { restart: { limit: 100, delay: 10 } });
after(() => ctx.close());

let services = 0;
/** Options that name a service which no other test has. */
const fresh = (more) => ({ name: `ledger ${++services}`, stopWhenUnused: true, ...more });
async function lease(t, options) {
  const held = await leaseService(ctx, LEDGER, options);
  t.after(() => held.close());
  return held;
}
async function deployClient(t, who, options) {
  const deployment = await ctx.deploy(fixture('client'), { config: { who, options } });
  t.after(() => deployment.undeploy());
  return deployment;
}
const noted = (ledger, text) =>
  eventually(async () => (await ledger.call('notes', [])).includes(text));
const upTo = (count) => Array.from({ length: count }, (_, n) => n);

for (const thread of ['own', 'main']) {
  describe(`a service with thread: ${thread}`, () => {
    test('runs once for all who ask, with the first config', async (t) => {
      const options = fresh({ thread, config: { size: 1 } });
      const [first] = await Promise.all([lease(t, options), deployClient(t, 'far', options)]);
      const about = await first.call('about', []);
      assert.equal(about.threadId === 0, thread === 'main');
      assert.deepEqual((await ctx.bus.request('far', 'about')).body, about);
      const second = await lease(t, { ...options, config: { size: 2 } });
      assert.deepEqual(await second.call('about', []), about);
      await logged(new RegExp(`${options.name} keeps the config`));
    });

    test('copies values, and carries errors with their class, code and data', async (t) => {
      const ledger = await lease(t, fresh({ thread }));
      const value = { at: new Date(5), bytes: Buffer.from('hi'), none: undefined, big: 1n };
      assert.deepEqual(await ledger.call('echo', [value]), value);
      const error = await ledger.call('fail', []).catch((thrown) => thrown);
      assert.ok(error instanceof VerticleError);
      assert.deepEqual([error.code, error.missing], ['NO_FUNDS', 5]);
      assert.match(error.stack, /ledger\.ts/);
      await assert.rejects(ledger.call('echo', [() => {}]), { code: 'UNSUPPORTED_VALUE' });
      await assert.rejects(ledger.call('echo', 'text'), { code: 'INVALID_ARGUMENT' });
      for (const name of ['ecko', 'constructor']) {
        await assert.rejects(ledger.call(name, []), { code: 'NO_SUCH_METHOD' });
      }
    });

    test('keeps the order of calls and sends, both ways', async (t) => {
      const heard = [];
      const methods = { hear: (n) => void heard.push(n) };
      const ledger = await lease(t, fresh({ thread, methods }));
      await Promise.all(upTo(3000).map((n) => ledger[n % 3 ? 'send' : 'call']('note', [n])));
      assert.deepEqual((await ledger.call('notes', [])).slice(1), upTo(3000));
      await ledger.call('count', [3000]);
      assert.deepEqual(heard, upTo(3001));
    });

    test('ends earlier calls, then frees what a closed lease held', async (t) => {
      const options = fresh({ thread });
      const [witness, ledger] = [
        await lease(t, options),
        await lease(t, { ...options, hello: () => 'ann' }),
      ];
      const waiting = ledger.call('untilClosed', []);
      for (const n of upTo(11_100)) void ledger.send('echo', [n]);
      const closed = ledger.close();
      await assert.rejects(ledger.call('notes', []), { code: 'LEASE_CLOSED' });
      await closed;
      assert.equal(await waiting, 'closed');
      assert.equal((await witness.call('notes', [])).at(-1), 'ann left');
      await assert.rejects(witness.call('ask', ['ann', 'hear', []]), { code: 'NO_HANDLERS' });
    });
  });
}

test('a call has a deadline and a signal, both ways', async (t) => {
  const options = fresh({ methods: { never: () => new Promise(() => {}) } });
  const ledger = await lease(t, options);
  const hasty = await lease(t, { ...options, timeout: 20, hello: () => 'hasty' });
  await assert.rejects(hasty.call('untilClosed', []), {
    code: 'TIMEOUT',
    message: /untilClosed on the service ledger/,
  });
  await assert.rejects(ledger.call('untilClosed', [], { timeout: 20 }), { code: 'TIMEOUT' });
  await assert.rejects(ledger.call('ask', ['hasty', 'never', []]), {
    code: 'TIMEOUT',
    message: /a client of/,
  });
  const aborter = new AbortController();
  const call = ledger.call('untilClosed', [], { signal: aborter.signal });
  aborter.abort(new Error('Enough'));
  await assert.rejects(call, /Enough/);
});

test('a client that outruns its service waits, then is refused, and slows no other', async (t) => {
  const options = fresh();
  const [other, flooder] = [
    await lease(t, options),
    await lease(t, { ...options, concurrency: 1 }),
  ];
  await other.call('shut', []);
  let queued = 0;
  const sends = upTo(10_999).map((n) => flooder.send('pass', [n]).then(() => queued++));
  await assert.rejects(flooder.call('pass', ['too many']), { code: 'QUEUE_FULL' });
  assert.equal(await other.call('echo', ['free']), 'free');
  // The lease itself takes one place.
  assert.equal(queued, 999);
  await other.call('open', []);
  await Promise.all(sends);
  assert.deepEqual((await flooder.call('notes', [])).slice(2), upTo(10_999));
});

test('the error of a send goes to the log of the end that ran it; that of a call does not', async (t) => {
  const options = fresh();
  const ledger = await lease(t, options);
  await ledger.call('fail', []).catch(() => {});
  await ledger.send('missing', []);
  await logged(/no method missing/);
  assert.equal(logs.filter(({ verticle }) => verticle === options.name).length, 1);
});

test('maxSendBytes takes the place of the limit of the bus, for sends', async (t) => {
  const { ctx } = await runtimeFor(t, { bus: { maxBodyBytes: 1000 } });
  const ledger = await leaseService(ctx, LEDGER, fresh({ maxSendBytes: 5000 }));
  await ledger.send('note', ['x'.repeat(4000)]);
  await assert.rejects(ledger.send('note', ['x'.repeat(6000)]), { code: 'BODY_TOO_LARGE' });
  await assert.rejects(ledger.call('note', ['x'.repeat(4000)]), { code: 'BODY_TOO_LARGE' });
  await assert.rejects(leaseService(ctx, LEDGER, { maxSendBytes: 0 }), /maxSendBytes/);
});

test('a service may refuse a client, and frees what it had begun', async (t) => {
  const options = fresh();
  const ledger = await lease(t, options);
  const refused = leaseService(ctx, LEDGER, { ...options, hello: () => 'stranger' });
  await assert.rejects(refused, (error) => error instanceof HttpError && error.status === 403);
  assert.equal((await ledger.call('notes', [])).at(-1), 'stranger left');
});

test('a lease lasts through its verticle’s running methods and stop hooks, and then ends', async (t) => {
  const options = fresh();
  const ledger = await lease(t, options);
  const deployment = await deployClient(t, 'bob', options);
  const open = ledger.call('ask', ['bob', 'linger', []]);
  await ledger.call('ask', ['bob', 'missing', []]).catch(() => {});
  await deployment.undeploy();
  await open;
  assert.deepEqual((await ledger.call('notes', [])).slice(1), [
    'bob came',
    'it lingered',
    'bob stops',
    'bob left',
  ]);
});

test('a lease that closes fails the calls that its service has open', async (t) => {
  const options = fresh();
  const begun = deferred();
  const methods = { never: () => new Promise(begun.resolve) };
  const [ledger, leaving] = [
    await lease(t, options),
    await lease(t, { ...options, methods, hello: () => 'eve' }),
  ];
  const open = assert.rejects(ledger.call('ask', ['eve', 'never', []]), { code: 'RECEIVER_LOST' });
  await begun.promise;
  await Promise.all([leaving.close(), open]);
});

test("a service hears of a client's dead thread, after its last words", async (t) => {
  const options = fresh();
  const ledger = await lease(t, options);
  await deployClient(t, 'cy', options);
  await assert.rejects(ledger.call('ask', ['cy', 'die', []]), { code: 'RECEIVER_LOST' });
  await noted(ledger, 'cy left');
  assert.deepEqual((await ledger.call('notes', [])).slice(1, 4), [
    'cy came',
    'last words',
    'cy left',
  ]);
});

test('clients hear of a restart and attach again, and their calls wait in order', async (t) => {
  const [lost, restored] = [deferred(), deferred()];
  let hellos = 0;
  const hello = () => `life ${++hellos}`;
  const ledger = await lease(
    t,
    fresh({ hello, onLost: lost.resolve, onRestored: restored.resolve }),
  );
  const { life } = await ledger.call('about', []);
  const died = assert.rejects(ledger.call('die', []), { code: 'RECEIVER_LOST' });
  await lost.promise;
  const late = assert.rejects(ledger.call('note', ['late'], { timeout: 1 }), { code: 'TIMEOUT' });
  const box = ['as it was'];
  const waiting = [ledger.send('note', [box]), ...upTo(9998).map((n) => ledger.call('note', [n]))];
  box[0] = 'changed';
  await assert.rejects(ledger.call('note', ['too many']), { code: 'QUEUE_FULL' });
  await Promise.all([died, late, restored.promise, ...waiting]);
  assert.deepEqual(await ledger.call('notes', []), ['life 2 came', ['as it was'], ...upTo(9998)]);
  assert.notEqual((await ledger.call('about', [])).life, life);
});

test('a lease that closes while its service is down fails what waits', async (t) => {
  const lost = deferred();
  const ledger = await lease(t, fresh({ onLost: lost.resolve }));
  await ledger.send('die', []);
  await lost.promise;
  await Promise.all([
    assert.rejects(ledger.call('notes', []), { code: 'LEASE_CLOSED' }),
    ledger.close(),
  ]);
});

test('a service outlives a reload, and its last lease unless told otherwise', async (t) => {
  const options = fresh({ stopWhenUnused: false });
  const deployment = await deployClient(t, 'di', options);
  const { body: before } = await ctx.bus.request('di', 'about');
  await ctx.reload();
  assert.deepEqual((await ctx.bus.request('di', 'about')).body, before);
  await deployment.undeploy();
  const ledger = await lease(t, options);
  assert.deepEqual(await ledger.call('about', []), before);
  await ledger.call('die', []).catch(() => {});
  assert.notEqual((await ledger.call('about', [])).life, before.life);
});

test('stopWhenUnused stops it with the last lease, and the next starts it anew', async (t) => {
  const options = fresh();
  const stops = () =>
    logs.filter(({ verticle, msg }) => verticle === options.name && /stops/.test(msg));
  const [first, second] = [await lease(t, options), await lease(t, options)];
  const { life } = await first.call('about', []);
  await first.close();
  assert.equal((await second.call('about', [])).life, life);
  const [, next] = await Promise.all([
    second.close(),
    logged(new RegExp(`${options.name}".*stops`)).then(() => lease(t, options)),
  ]);
  assert.deepEqual(
    stops().map(({ notes }) => notes.at(-1)),
    ['someone left'],
  );
  assert.notEqual((await next.call('about', [])).life, life);
});

test('a lease that does not close with its verticle serves until it is closed', async () => {
  const options = fresh({ thread: 'main', closeWithVerticle: false });
  let ledger;
  const owner = await ctx.deploy(async (own) => {
    ledger = await leaseService(own, LEDGER, options);
  });
  await owner.undeploy();
  assert.deepEqual(await ledger.call('notes', []), ['someone came']);
  await ledger.close();
  await assert.rejects(ledger.call('notes', []), { code: 'LEASE_CLOSED' });
});

test('when the runtime closes, a service outlives the services that use it', async () => {
  const own = await runtimeFor();
  await leaseService(own.ctx, fixture('user'));
  await own.ctx.close();
  const { notes } = own.logs.find(({ msg }) => msg === 'The ledger stops');
  assert.deepEqual(notes, ['someone came', 'the user stops', 'someone left']);
  await assert.rejects(leaseService(own.ctx, LEDGER), { code: 'STOPPED' });
});

test('a service that cannot start says why, and can be tried again', async (t) => {
  const options = fresh({ thread: 'main', stopWhenUnused: false });
  await assert.rejects(lease(t, { ...options, config: { broken: true } }), { code: 'BROKEN' });
  await assert.rejects(lease(t, { ...options, config: { plain: true } }), {
    code: 'NOT_A_SERVICE',
  });
  await assert.rejects(leaseService(ctx, fixture('absent')), { code: 'MODULE_NOT_FOUND' });
  await assert.rejects(leaseService(ctx, './ledger.ts'), { code: 'INVALID_ARGUMENT' });
  for (const bad of [
    { thread: 'worker' },
    { hello: {} },
    { concurrency: 0 },
    { timeout: -1 },
    { name: 5 },
  ]) {
    await assert.rejects(lease(t, bad), { code: 'INVALID_ARGUMENT' });
  }
  await lease(t, { ...options, treads: 1 });
  await logged(/leaseService has no option/);
});

test("calls pass none of the verticle's interceptors, and carry its trace", async (t) => {
  const ledger = await lease(t, fresh());
  t.after(ctx.bus.intercept('outbound', () => assert.fail('It was intercepted.')));
  const trace = { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`, tracestate: 'a=1' };
  const headers = { ...trace, cookie: 'secret' };
  assert.deepEqual(await withTraceContext(ctx, headers, () => ledger.call('trace', [])), trace);
  assert.deepEqual(await ledger.call('trace', []), {});
  const inner = () => withTraceContext(ctx, { traceparent: 'junk\n' }, () => traceContext(ctx));
  assert.deepEqual(withTraceContext(ctx, trace, inner), {});
});

test("verticles of a thread share a value, and an error goes to its verticle's onError", async () => {
  const [value, errors] = [perThread(ctx, LEDGER, () => ({})), []];
  await ctx.deploy((inner) => {
    assert.equal(perThread(inner, LEDGER, assert.fail), value);
    inner.onError((error) => errors.push(error));
    reportError(inner, 'oops');
  });
  assert.deepEqual(errors, ['oops']);
});

test('services that stop together have each of their threads ended once', async (t) => {
  const { ctx: own } = await runtimeFor(t);
  await Promise.all(upTo(3).map((n) => leaseService(own, LEDGER, { name: `ledger ${n}` })));
  const terminate = t.mock.method(Worker.prototype, 'terminate');
  await own.close();
  const ended = terminate.mock.calls.map((call) => call.this);
  assert.ok(ended.length >= 3);
  assert.equal(ended.length, new Set(ended).size);
});
