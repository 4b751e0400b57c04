import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestKit } from 'verticle/testing';

process.env.DATABASE_URL = 'sqlite::memory:';

test('it migrates its database, and describes its API', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(new URL('./main.ts', import.meta.url));

  const { paths } = await (await app.fetch('/openapi.json')).json();
  assert.notDeepEqual(paths, {});
});
