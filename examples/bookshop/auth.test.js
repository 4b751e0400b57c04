import assert from 'node:assert/strict';
import { test } from 'node:test';
import { kitFor, standIn } from '../../test/features/auth/support/stand-in.js';
import { createClient } from './generated/client/index.js';

test('with a provider, only an editor writes', async (t) => {
  process.env.DATABASE_URL = 'sqlite::memory:';
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const config = { auth: { issuer: idp.issuer, clientId: 'api' } };
  const { url: baseUrl } = await kit.deploy(new URL('./main.ts', import.meta.url), { config });
  const as = (roles) =>
    createClient({
      baseUrl,
      token: () => roles && idp.sign({ resource_access: { api: { roles } } }),
    });
  const book = { title: 'Tides', author: 'Unknown', hardcover: true };

  await assert.rejects(as().book.create(book), { status: 401 });
  await assert.rejects(as(['reader']).book.create(book), { status: 403 });
  const { id } = await as(['editor']).book.create(book);
  assert.deepEqual(await as().book.get(id), { id, ...book });
});
