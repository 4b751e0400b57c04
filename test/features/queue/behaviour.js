// What a queue does on either store. `open(t)` gives `{ ctx, options }`, with the options of `openQueue`.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { after, before, describe, test } from 'node:test';
import { address, createUser } from 'verticle';
import { serveTelemetry } from 'verticle/observe';
import { openQueue } from 'verticle/queue';
import { z } from 'zod';
import { ambientOf } from '../../../dist/core/runtime/index.js';
import { deferred, eventually } from '../../support/runtime.js';

const WORKER = new URL('./fixtures/worker.js', import.meta.url);
const EMPTY = { waiting: 0, running: 0, delayed: 0, dead: 0 };
const range = (length) => Array.from({ length }, (_, index) => index);

export const reaches = (queue, counts = {}) =>
  eventually(async () => {
    const now = await queue.counts();
    return Object.entries({ ...EMPTY, ...counts }).every(([state, count]) => now[state] === count);
  });

export async function deadLettersOf(queue) {
  const letters = [];
  for await (const letter of queue.deadLetters()) letters.push(letter);
  return letters;
}

export function queueBehaviour(where, conditions, open) {
  describe(`a queue ${where}`, conditions, () => {
    const ends = [];
    let place;
    before(async () => {
      place = await open({ after: (end) => ends.unshift(end) });
    });
    after(async () => {
      for (const end of ends) await end();
    });

    const verticleFor = async (t) => {
      let ctx;
      const deployment = await place.ctx.deploy((own) => {
        ctx = own;
      });
      t.after(() => deployment.undeploy());
      const errors = [];
      ctx.onError((error) => errors.push(error));
      const queueFor = (name, options) => openQueue(ctx, name, { ...place.options, ...options });
      return { ctx, errors, queueFor, undeploy: deployment.undeploy };
    };
    const it = (title, body) =>
      test(title, async (t) => {
        const verticle = await verticleFor(t);
        const name = randomUUID();
        await body({ t, ...verticle, name, queue: await verticle.queueFor(name) });
      });
    /** Consumes, and resolves to the first `count` jobs. */
    const collect = (queue, count, options) =>
      new Promise((resolve) => {
        const jobs = [];
        queue.consume((job) => jobs.push(job) === count && resolve(jobs), options);
      });

    it('keeps jobs for a consumer that comes later, in order', async ({ queue }) => {
      await Promise.all(range(50).map((n) => queue.add(n)));
      assert.deepEqual(await queue.counts(), { ...EMPTY, waiting: 50 });
      const jobs = await collect(queue, 50, { concurrency: 1 });
      assert.deepEqual(
        jobs.map(({ body }) => body),
        range(50),
      );
      await reaches(queue);
    });

    it('carries every kind of value, and refuses others', async ({ queue }) => {
      const values = [
        undefined,
        '\0\ud800\n',
        -0,
        1n,
        new Date(1),
        Buffer.from('a'),
        new Map([[1, new Set([2])]]),
      ];
      values.push(JSON.parse('{"__proto__":{"a":1}}'), 'x'.repeat(500_000));
      for (const value of values) await queue.add(value);
      const jobs = await collect(queue, values.length, { concurrency: 1 });
      assert.deepEqual(
        jobs.map(({ body }) => body),
        values,
      );
      await assert.rejects(queue.add({ f() {} }), {
        code: 'UNSUPPORTED_VALUE',
        message: /body\.f/,
      });
      await assert.rejects(queue.add('x'.repeat(17 * 2 ** 20)), { code: 'BODY_TOO_LARGE' });
    });

    it('carries headers, the user and the trace, but no token', async ({ ctx, queue }) => {
      const ambient = ambientOf(ctx);
      const user = createUser({ id: 'reader', authorities: ['read'], token: 'secret' });
      const carried = { trace: { traceparent: '00-1' }, user: { id: 'caller', token: 'secret' } };
      await queue.add(1, { user, headers: { a: '1' } });
      await ambient.run(carried, () => queue.add(2));
      const seen = [];
      queue.consume(
        ({ user, headers }) => seen.push([user.id, user.has('read'), headers, ambient.current]),
        { concurrency: 1 },
      );
      await eventually(() => seen.length === 2);
      assert.deepEqual(seen, [
        ['reader', true, { a: '1' }, undefined],
        ['caller', false, {}, { trace: carried.trace, user: { id: 'caller' } }],
      ]);
    });

    it('takes any text as a name or id, and keeps names apart', async ({ queueFor, name }) => {
      const texts = ['a.*', 'a.>', 'a.b', 'A.b', "a b'\0\n", '\ud800', '\ud801'];
      for (const text of texts) await (await queueFor(name + text)).add(text, { id: text });
      for (const text of texts) {
        const [job] = await collect(await queueFor(name + text), 1);
        assert.deepEqual([job.id, job.body], [text, text]);
      }
    });

    it('drops an id that it has had, done or not, until the window ends', async ({
      queue,
      queueFor,
      name,
    }) => {
      const added = await Promise.all(range(5).map((n) => queue.add(n, { id: 'once' })));
      assert.deepEqual(
        added.map(({ duplicate }) => duplicate),
        [false, true, true, true, true],
      );
      await collect(queue, 1);
      await reaches(queue);
      assert.deepEqual(await queue.add(9, { id: 'once' }), { id: 'once', duplicate: true });
      const forgetful = await queueFor(`${name}!`, { duplicateWindow: 100 });
      await forgetful.add(1, { id: 'again' });
      await eventually(async () => !(await forgetful.add(2, { id: 'again' })).duplicate);
    });

    it('has a job whose due time has passed ready at once', async ({ queue }) => {
      await queue.add('late', { delay: -5000 });
      await reaches(queue, { waiting: 1 });
    });

    it('holds a delayed job back, but not those behind it', async ({ queue }) => {
      await queue.add('never', { delay: 40 * 24 * 3600 * 1000 });
      await queue.add('later', { delay: 300 });
      await queue.add('now');
      const waited = {};
      queue.consume(({ body, addedAt }) => Object.assign(waited, { [body]: Date.now() - addedAt }));
      await reaches(queue, { delayed: 1 });
      assert.deepEqual(Object.keys(waited).sort(), ['later', 'now']);
      assert.ok(waited.later >= 300);
    });

    it('retries with a growing wait', async ({ queue, errors }) => {
      const runs = [];
      const handler = ({ attempt }) => {
        runs.push({ attempt, at: Date.now() });
        if (attempt < 4) throw new Error('not yet');
      };
      queue.consume(handler, { retryDelay: 50 });
      await queue.add(1);
      await eventually(() => runs.length === 4);
      await reaches(queue);
      assert.deepEqual(
        runs.map(({ attempt }) => attempt),
        [1, 2, 3, 4],
      );
      for (const n of range(3)) assert.ok(runs[n + 1].at - runs[n].at >= 40 * 2 ** n);
      assert.equal(errors.length, 3);
    });

    it('keeps dead letters, to read, replay or discard', async ({ queue }) => {
      let mended = false;
      const done = [];
      const handler = ({ body, attempt }) => {
        if (!mended) throw new Error(`no ${body}`);
        done.push([body, attempt]);
      };
      queue.consume(handler, {
        maxAttempts: 2,
        retryDelay: 0,
        retryIf: (error) => error.message !== 'no b',
      });
      for (const id of ['a', 'b']) await queue.add(id, { id, headers: { id } });
      await reaches(queue, { dead: 2 });
      const letters = (await deadLettersOf(queue)).sort((x, y) => x.id.localeCompare(y.id));
      assert.deepEqual(
        letters.map(({ addedAt, failedAt, ...rest }) => addedAt <= failedAt && rest),
        [
          { id: 'a', body: 'a', headers: { id: 'a' }, attempts: 2, error: 'no a' },
          { id: 'b', body: 'b', headers: { id: 'b' }, attempts: 1, error: 'no b' },
        ],
      );
      // They die again while the list is read, and must not come round for ever.
      for await (const { id } of queue.deadLetters()) {
        await queue.replay(id);
        await reaches(queue, { dead: 2 });
      }
      mended = true;
      assert.deepEqual([await queue.replay('a'), await queue.discard('b')], [true, true]);
      assert.deepEqual([await queue.replay('b'), await queue.discard('a')], [false, false]);
      await reaches(queue);
      assert.deepEqual(done, [['a', 1]]);
    });

    it('runs no more at once than its concurrency', async ({ queue }) => {
      const gate = deferred();
      let started = 0;
      await Promise.all(range(10).map((n) => queue.add(n)));
      queue.consume(() => ++started && gate.promise, { concurrency: 3 });
      await eventually(() => started === 3);
      await reaches(queue, { running: 3, waiting: 7 });
      assert.equal(started, 3);
      gate.resolve();
      await reaches(queue);
      assert.equal(started, 10);
    });

    it('gives each job to one of several consumers', async ({ queue }) => {
      const seen = [[], []];
      const both = deferred();
      for (const mine of seen) {
        const handler = ({ body }) => {
          mine.push(body);
          if (seen.every(({ length }) => length > 0)) both.resolve();
          return both.promise;
        };
        queue.consume(handler);
      }
      await Promise.all(range(300).map((n) => queue.add(n)));
      await reaches(queue);
      assert.deepEqual(
        seen.flat().sort((a, b) => a - b),
        range(300),
      );
    });

    it('fails a run that overruns its timeout, and aborts its signal', async ({ queue }) => {
      let signal;
      queue.consume((job) => new Promise(() => ({ signal } = job)), {
        timeout: 20,
        maxAttempts: 1,
      });
      await queue.add(1);
      await reaches(queue, { dead: 1 });
      assert.equal(signal.reason.code, 'JOB_TIMEOUT');
    });

    it('checks a typed queue at both ends', async ({ queue, queueFor, name }) => {
      const typed = await queueFor(
        address(name, { request: z.string().transform((text) => text.length) }),
      );
      await assert.rejects(typed.add(5), { code: 'INVALID_BODY' });
      await queue.add(5);
      await typed.add('abc');
      assert.equal((await collect(typed, 1))[0].body, 3);
      await reaches(queue, { dead: 1 });
      assert.match((await deadLettersOf(queue))[0].error, /is invalid/);
    });

    it('finishes running jobs when its verticle stops, and leaves the rest', async ({
      t,
      queue,
      name,
    }) => {
      const other = await verticleFor(t);
      const started = deferred();
      const finishes = () =>
        new Promise((resolve) =>
          started.resolve(other.ctx.signal.addEventListener('abort', resolve)),
        );
      (await other.queueFor(name)).consume(finishes, { concurrency: 1 });
      await Promise.all(range(3).map((n) => queue.add(n)));
      await started.promise;
      await other.undeploy();
      assert.deepEqual((await collect(queue, 2)).map(({ body }) => body).sort(), [1, 2]);
      await reaches(queue);
    });

    it('runs again the job of a thread that died, until it has killed too many', async ({
      ctx,
      queue,
      name,
    }) => {
      const runs = [];
      await ctx.bus.consumer(name, ({ body }) => runs.push(body)).ready;
      await ctx.deploy(WORKER, { config: { name, options: place.options, maxInterruptions: 2 } });
      await queue.add('poison');
      await reaches(queue, { dead: 1 });
      await queue.add('food');
      await eventually(() => runs.length === 3);
      assert.deepEqual(runs, ['poison', 'poison', 'food']);
      assert.match((await deadLettersOf(queue))[0].error, /died or stopped 2 times/);
    });

    it('loses and repeats no job in a reload', async ({ ctx, queue, name }) => {
      const runs = [];
      await ctx.bus.consumer(name, ({ body }) => runs.push(body)).ready;
      await ctx.deploy(WORKER, { config: { name, options: place.options } });
      let reloaded = false;
      const reload = place.ctx.reload().finally(() => {
        reloaded = true;
      });
      let added = 0;
      for (let more = 20; more > 0; more -= reloaded) await queue.add(added++);
      await reload;
      await reaches(queue);
      assert.deepEqual(
        runs.sort((a, b) => a - b),
        range(added),
      );
    });

    it('shows its jobs in the metrics', async ({ ctx, queue, name }) => {
      const { port } = await serveTelemetry(ctx, { port: 0 });
      for (const id of ['a', 'a', 'b']) await queue.add(1, { id });
      const wanted = [
        `verticle_queue_events_total{queue="${name}",event="added"} 2`,
        `verticle_queue_events_total{queue="${name}",event="duplicate"} 1`,
        `verticle_queue_jobs{queue="${name}",state="waiting"} 2`,
      ];
      const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
      for (const line of wanted) assert.ok(text.includes(line), line);
    });

    it('names the option that is wrong', async ({ queue, queueFor }) => {
      const wrong = (message) => ({ code: 'INVALID_ARGUMENT', message });
      await assert.rejects(queueFor(''), wrong(/name/));
      await assert.rejects(queue.add(1, { id: 7 }), wrong(/id/));
      await assert.rejects(queue.add(1, { delay: Number.NaN }), wrong(/delay/));
      await assert.rejects(queue.add(1, { headers: { a: 1 } }), wrong(/header a/));
      assert.throws(() => queue.consume(() => {}, { concurrency: 0 }), wrong(/concurrency/));
      assert.throws(() => queue.consume(), wrong(/function/));
    });
  });
}
