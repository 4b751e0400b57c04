import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../../scripts/project.js';
import { serve, workshop } from '../../support/generator.js';
import { classpathOf, needsClasspath } from '../../support/maven.js';
import { start } from '../../support/processes.js';

test(
  "the Kotlin classes compile, and round-trip the server's JSON",
  needsClasspath('kotlin'),
  async (t) => {
    const folder = await workshop();
    const java = async (...args) => {
      const flags = [
        '-XX:TieredStopAtLevel=1',
        '-XX:+UseSerialGC',
        '-Dfile.encoding=UTF-8',
        '-Dstdout.encoding=UTF-8',
      ];
      const run = start(t, 'java', [...flags, ...args], { cwd: folder });
      assert.equal(await run.exited, 0, run.output);
      return run.output;
    };
    const jars = classpathOf('kotlin').split(delimiter);
    const libraries = jars
      .filter((jar) => /kotlin-stdlib|kotlinx-serialization/.test(jar))
      .join(delimiter);
    await java(
      ...['-cp', jars.join(delimiter), 'org.jetbrains.kotlin.cli.jvm.K2JVMCompiler'],
      ...['-no-stdlib', '-no-reflect', '-Werror', '-cp', libraries, '-d', 'classes'],
      `-Xplugin=${jars.find((jar) => jar.includes('serialization-compiler-plugin'))}`,
      ...['generated/kotlin', join(root, 'test/tools/codegen/kotlin/RoundTrip.kt')],
    );

    const { call } = await serve(t, folder, 'sqlite::memory:', { allowAnonymous: true });
    for (const [n, values] of [
      {},
      { both: null },
      { both: 'é😀', optional: '', nullable: '' },
    ].entries()) {
      await call('POST /user', { email: `u${n}@example.com`, nullable: null, ...values });
    }
    const when = '2030-01-31T09:00:00.000Z';
    const order = {
      userId: 1,
      select: `"$it's"\\`,
      'unit-price': 1e21,
      when,
      places: [{ street: 'a', since: when }],
    };
    const replies = [
      await call('GET /user'),
      await call('POST /order', order),
      await call('POST /order-line', { orderId: 1, listId: null, count: 2 ** 40 }),
      await call('POST /list', { aboveId: null, constructor: 'c' }),
      await call('POST /user', {}),
    ].map(({ status: _, ...reply }) => reply);
    writeFileSync(
      join(folder, 'replies'),
      replies.map((reply) => JSON.stringify(reply)).join('\n'),
    );

    const printed = await java(
      '-cp',
      `classes${delimiter}${libraries}`,
      'test.fun.RoundTripKt',
      'replies',
    );
    const lines = printed.trim().split('\n');
    assert.equal((await call('POST /order', lines.pop())).data.select, 'in-stock');
    assert.deepEqual(
      lines.map((line) => JSON.parse(line)),
      replies,
    );
  },
);
