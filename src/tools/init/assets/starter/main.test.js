import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createTestKit } from 'verticle/testing';

process.env.DATABASE_URL = 'sqlite::memory:';

test('a note is checked and stored', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(new URL('./main.ts', import.meta.url));

  assert.equal((await app.fetch('/note', { json: { text: '' } })).status, 400);
  const { data: note } = await (await app.fetch('/note', { json: { text: 'Hello' } })).json();
  const { data: stored } = await (await app.fetch(`/note/${note.id}`)).json();
  assert.deepEqual(stored, { id: note.id, text: 'Hello' });
});
