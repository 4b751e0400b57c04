import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { enableTracing, serveTelemetry } from 'verticle/observe';
import { openDatabase, sql } from 'verticle/sql';
import { onEachDatabase } from '../../support/databases.js';
import { runtimeFor } from '../../support/runtime.js';
import { fixture, LOCAL, scrape, urlAt } from './support.js';

const LITERALS = {
  sqlite: [
    [`select 'it''s secret' as "a'1", 4.2e3, x'5ec2e7' -- secret`, `select ? as "a'1", ?, x? `],
    [`select /* it's secret */ 'secret\\', 'secret' as b2`, 'select  ?, ? as b2'],
    [`select '${'secret '.repeat(400)}'`, 'select ?'],
  ],
  postgres: [
    [`select 1 /* /* */ ' secret */, 'secret'`, 'select ? '],
    [`select E'secret\\'secret', $$secret$$, $a$ $$ secret $a$`, 'select ?, ?, ?'],
    [`select date'2020-01-01', 'secret\\', 'secret' as a$1`, 'select date?, ?, ? as a$1'],
  ],
};

onEachDatabase((create, kind) => {
  const system = kind === 'postgres' ? 'postgresql' : 'sqlite';

  test('queries are timed and traced, without their values', async (t) => {
    const { ctx } = await runtimeFor(t, { eventLoops: 1 });
    const db = await openDatabase(ctx, { url: await create() });
    await sql`create table note (text text primary key)`.execute(db);
    const base = urlAt(await serveTelemetry(ctx, LOCAL));
    await enableTracing(ctx, fixture('otel'));
    const { exporter } = trace.getTracerProvider().getDelegate();
    exporter.reset();

    await db.selectFrom('note').selectAll().execute();
    assert.deepEqual(exporter.getFinishedSpans(), [], 'a query starts no trace');
    const insert = (into) => into.insertInto('note').values({ text: 'secret' }).execute();
    const [parent, failure] = await trace.getTracer('test').startActiveSpan('all', async (span) => {
      await db.transaction().execute(insert);
      const error = await insert(db).catch((error) => error);
      for (const [text] of LITERALS[kind]) await sql.raw(text).execute(db);
      return [span.spanContext().spanId, error];
    });

    const spans = exporter.getFinishedSpans();
    const [inserted, refused, ...selected] = spans;
    assert.deepEqual(
      [inserted.name, inserted.kind, inserted.parentSpanContext.spanId],
      ['INSERT', SpanKind.CLIENT, parent],
    );
    assert.equal(inserted.attributes['db.system.name'], system);
    assert.match(inserted.attributes['db.query.text'], /^insert into "note" .* \((\?|\$1)\)$/);
    assert.deepEqual(refused.status, { code: SpanStatusCode.ERROR });
    assert.equal(refused.attributes['error.type'], failure.code);
    assert.deepEqual(
      selected.map(({ attributes }) => attributes['db.query.text']),
      LITERALS[kind].map(([, text]) => text),
    );
    assert.doesNotMatch(
      JSON.stringify(spans.map(({ attributes, events }) => [attributes, events])),
      /secret/,
    );

    const { sum } = await scrape(base);
    const count = (operation, outcome) =>
      sum('verticle_db_query_duration_seconds_count', { system, operation, outcome });
    assert.deepEqual(
      [count('INSERT', 'success'), count('INSERT', 'failure'), count('SELECT', 'success')],
      [1, 1, 1 + selected.length],
    );
  });
});
