import assert from 'node:assert/strict';
import { test } from 'node:test';
import { certificates } from '../../support/certificates.js';
import { open, standIn, valuesOf } from './support.js';

const { ca, server, files } = certificates();
const SECRETS = {
  '/v1/secret/app': { user: 'app', file: 'a=1', nested: { b: 2 } },
  '/v1/kv/data/app': { data: { user: 'app' }, metadata: { version: 3 } },
};
const LEASE = { 'vault-lease-id': '', 'vault-lease-duration': 600, 'vault-renewable': false };
const DENIED = [403, { errors: ['permission denied'] }];

/** The parts of Vault's HTTP API that the store uses. */
async function vault(t, { ttl = 3600, renewable = true } = {}) {
  const state = { tokens: new Set(['root']), issued: 0, fault: undefined };
  const auth = (client_token) => [200, { auth: { client_token, lease_duration: ttl, renewable } }];
  const LOGINS = {
    'approle/login': ({ body }) => body.role_id === 'role' && body.secret_id === 'id',
    'userpass/login/j%40x': ({ body }) => body.password === '1234',
    'cert/login': ({ socket }) => socket.authorized,
    'token/create/reader': ({ headers }) => headers['x-vault-token'] === 'root',
  };
  const answer = (request) => {
    const { method, url, headers } = request;
    if (state.fault) return state.fault;
    const login = method === 'POST' && LOGINS[url.replace('/v1/auth/', '')];
    if (login) {
      if (!login(request)) return [400, { errors: ['invalid credentials'] }];
      state.tokens.add(`t${++state.issued}`);
      return auth(`t${state.issued}`);
    }
    if (!state.tokens.has(headers['x-vault-token'])) return DENIED;
    if (url === '/v1/auth/token/renew-self') return auth(headers['x-vault-token']);
    if (!SECRETS[url]) return [404, { errors: [] }];
    return [200, { data: SECRETS[url], lease_id: '', lease_duration: 600, renewable: false }];
  };
  const { at, requests } = await standIn(t, answer, {
    ...server,
    ca,
    requestCert: true,
    rejectUnauthorized: false,
  });
  const store = (config, format) => ({
    type: 'vault',
    format,
    config: { ...at, tls: { ca }, path: 'kv/data/app', ...config },
  });
  const calls = () => requests.splice(0).map(({ url }) => url.split('/').at(-1));
  return { state, store, requests, calls };
}

const approle = { 'auth-backend': 'approle', approle: { 'role-id': 'role', 'secret-id': 'id' } };

test('reads both kinds of key-value secret, whole or by key', async (t) => {
  const { store } = await vault(t);
  const read = (config, format) =>
    valuesOf(store({ token: 'root', path: 'secret/app', ...config }, format));
  assert.deepEqual(await read(), { ...SECRETS['/v1/secret/app'], ...LEASE });
  assert.deepEqual(await read({ path: 'kv/data/app' }), { user: 'app', ...LEASE });
  assert.deepEqual(await read({ key: 'file' }, 'properties'), { a: 1 });
  assert.deepEqual(await read({ key: 'nested' }), { b: 2 });
  assert.deepEqual(await read({ key: 'absent' }), {});
  assert.deepEqual(await read({ path: 'secret/absent' }), {});
  await assert.rejects(read({ token: 'expired' }), /403 \(permission denied\)/);
  await assert.rejects(read({ tls: {} }), /certificate/);
});

test('logs in by approle, userpass, cert and token', async (t) => {
  const { store, requests } = await vault(t);
  const request = { token: 'root', role: 'reader', policies: ['p'], noDefaultPolicy: true };
  for (const login of [
    approle,
    { 'auth-backend': 'userpass', 'user-credentials': { username: 'j@x', password: 1234 } },
    {
      'auth-backend': 'cert',
      pemKeyCertOptions: { keyPath: files.clientKey, certPath: files.clientCert },
    },
    { 'auth-backend': 'token', 'token-request': request },
  ]) {
    assert.equal((await valuesOf(store(login))).user, 'app');
  }
  assert.deepEqual(requests.at(-2).body, { policies: ['p'], no_default_policy: true });
  assert.equal(requests.at(-1).headers['x-vault-token'], 't4');
  await assert.rejects(valuesOf(store({ 'auth-backend': 'cert' })), /400 \(invalid credentials\)/);
});

test('keeps its token until Vault refuses it, then logs in once more', async (t) => {
  const { store, state, calls } = await vault(t);
  const config = await open(t, store(approle));
  await config.read();
  assert.deepEqual(calls(), ['login', 'app', 'app']);
  state.tokens.clear();
  await config.read();
  assert.deepEqual(calls(), ['app', 'login', 'app']);
});

test('renews a token near its end, and logs in again if it cannot', async (t) => {
  const { store, state, requests, calls } = await vault(t, { ttl: 30 });
  const config = await open(t, store({ ...approle, 'lease-duration': 90 }));
  await config.read();
  assert.deepEqual(requests[2].body, { increment: 90 });
  state.tokens.clear();
  await config.read();
  assert.deepEqual(calls(), ['login', 'app', 'renew-self', 'app', 'renew-self', 'login', 'app']);

  const fixed = await vault(t, { ttl: 30, renewable: false });
  await (await open(t, fixed.store(approle))).read();
  assert.deepEqual(fixed.calls(), ['login', 'app', 'login', 'app']);
});

test('a sealed Vault or an empty reply keeps the last secret', async (t) => {
  const { store, state } = await vault(t);
  const config = await open(t, store(approle));
  state.fault = [503, { errors: ['Vault is sealed'] }];
  await assert.rejects(config.read(), /503 \(Vault is sealed\)/);
  state.fault = [200];
  await assert.rejects(config.read(), /holds no secret/);
  assert.equal(config.current.user, 'app');
});
