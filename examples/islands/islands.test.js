import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestKit } from 'verticle/testing';

test('the islands service answers over the bus', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(new URL('./main.ts', import.meta.url));
  const get = async (path) => (await app.fetch(path)).json();

  const islands = await get('/islands');
  assert.deepEqual(islands[0], { name: 'Honshu', country: { code: 'JP', name: 'Japan' } });
  const codes = (await get('/countries')).map(({ code }) => code);
  assert.deepEqual(codes, ['AU', 'CA', 'GR', 'ID', 'IT', 'JP']);
  assert.deepEqual(await get('/countries/gR'), { code: 'GR', name: 'Greece' });
  assert.equal((await app.fetch('/countries/xx')).status, 404);
});
