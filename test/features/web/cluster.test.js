import assert from 'node:assert/strict';
import { test } from 'node:test';
import { natsCluster } from 'verticle/cluster';
import { createTestKit } from 'verticle/testing';
import { createSessions } from 'verticle/web';
import { needsNats, PATIENT, startNats } from '../../support/nats.js';
import { call } from './support.js';

test('two nodes share sessions and a rate limit', needsNats(), async (t) => {
  const kits = [];
  t.after(() => Promise.all(kits.map((kit) => kit.close())));
  const nats = await startNats(t);
  const ports = [];
  for (const _node of ['a', 'b']) {
    const kit = await createTestKit({ cluster: natsCluster(nats.url, PATIENT) });
    kits.push(kit);
    ports.push((await kit.deploy(new URL('./fixtures/shop.js', import.meta.url))).port);
  }
  const onBoth = (path, headers) =>
    Promise.all(Array.from({ length: 10 }, (_, n) => call(ports[n % 2], path, { headers })));

  const login = await call(ports[0], '/login/ann');
  const headers = { cookie: login.headers['set-cookie'][0].split(';')[0] };
  await onBoth('/count', headers);
  const { user, data } = (await call(ports[1], '/', { headers })).json;
  assert.deepEqual([user, data], ['ann', { count: 10 }]);
  await createSessions(kits[1].ctx).end(login.json.id);
  assert.equal((await call(ports[0], '/', { headers })).json.user, undefined);

  assert.equal((await onBoth('/limited')).filter(({ status }) => status === 200).length, 5);
});
