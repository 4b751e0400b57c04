import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { createTestKit } from 'verticle/testing';
import { eventsOf } from '../../test/features/breaker/support.js';
import { tempFolder } from '../../test/support/files.js';
import { eventually } from '../../test/support/runtime.js';

const here = (name) => new URL(name, import.meta.url);

test('the gateway follows its file, and answers for a service that has stopped', async (t) => {
  const properties = { 'breaker.timeout': '30000', 'breaker.resetTimeout': '600000' };
  const [backend, kit] = [
    await createTestKit(),
    await createTestKit({ eventLoops: 2, properties }),
  ];
  t.after(() => kit.close().finally(() => backend.close()));
  const service = await backend.deploy(here('service.ts'));
  Object.assign(process.env, { SERVICE_URL: service.url, MAX_FAILURES: '2' });
  const text = readFileSync(here('gateway.conf'), 'utf8');
  const settings = join(tempFolder({ 'gateway.conf': text }), 'gateway.conf');
  const gateway = await kit.deploy(here('gateway.ts'), { instances: 4, config: { settings } });
  const get = async (path) => (await gateway.fetch(path)).json();

  assert.equal((await get('/status')).breaker.maxFailures, 2);
  for (let n = 0; n < 6; n++) {
    assert.deepEqual(await get('/forecast'), { forecast: 'Sunny', from: 'service' });
  }

  writeFileSync(settings, text.replace('No forecast just now', 'Look outside'));
  await eventually(
    () => kit.logs.filter(({ msg }) => /settings have changed/.test(msg)).length === 4,
  );

  const stream = await gateway.fetch('/hystrix.stream');
  await backend.close();
  for (let n = 0; n < 4; n++) {
    assert.deepEqual(await get('/forecast'), { forecast: 'Look outside', from: 'fallback' });
  }
  assert.equal((await get('/status')).state, 'OPEN');
  let shown;
  for await (shown of eventsOf(stream)) if (shown.isCircuitBreakerOpen) break;
  assert.deepEqual([shown.name, shown.isCircuitBreakerOpen], ['weather', true]);
});
