import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestKit } from 'verticle/testing';

test('it greets by name', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(new URL('./main.ts', import.meta.url));

  const response = await app.fetch('/hello/world');
  assert.deepEqual(await response.json(), { text: 'Hello world' });
});
