import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createUser } from 'verticle';
import { restoreUser } from '../../dist/base/identity/index.js';

test('createUser refuses a misspelt key, and names the right one', () => {
  const slips = {
    expiresAt: ['expires', 'expireAt', 'expires_at', 'expiresat', 'expiresIn'],
    authorities: ['authorites'],
    claims: ['claim'],
  };
  for (const [meant, keys] of Object.entries(slips)) {
    for (const key of keys) {
      assert.throws(() => createUser({ id: 'ada', [key]: 1 }), {
        code: 'INVALID_ARGUMENT',
        message: `A user has no key "${key}". The nearest is "${meant}".`,
      });
    }
  }
});

test("createUser takes a row's other columns", () => {
  const row = { id: 'ada', uid: 7, name: 'Ada', createdAt: 1, expires: undefined };
  assert.equal(createUser(row).id, 'ada');
});

test('an identity that was stored with a misspelt key still opens', () => {
  assert.equal(restoreUser({ id: 'ada', expires: 1 }).id, 'ada');
});
