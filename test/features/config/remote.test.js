import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { certificates } from '../../support/certificates.js';
import { tempFolder } from '../../support/files.js';
import { logged, open, setVariables, standIn, valuesOf } from './support.js';

const base64 = (text) => Buffer.from(text).toString('base64');
const { ca, server, files } = certificates();

describe('http', () => {
  test('gets a path with headers, in any format, and checks the status', async (t) => {
    const pages = {
      '/c?v=1': [200, 'a: 1'],
      '/moved': [302, '', { location: '/c?v=1' }],
      '/': [500, '{}'],
    };
    const { at, requests } = await standIn(t, ({ url }) => pages[url]);
    const read = (config) =>
      valuesOf({ type: 'http', format: 'yaml', config: { ...at, ...config } });
    assert.deepEqual(await read({ path: '/c?v=1', headers: { 'X-Key': 'k' } }), { a: 1 });
    assert.equal(requests[0].headers['x-key'], 'k');
    await assert.rejects(read(), { code: 'CONFIG_STORE', message: /status 500/ });
    await assert.rejects(read({ path: '/moved' }), /302.*followRedirects/);
    assert.deepEqual(await read({ path: '/moved', followRedirects: true }), { a: 1 });
  });

  test('gives up on a server that hangs, drops the connection, and recovers', async (t) => {
    let page = [200, { a: 1 }];
    const { at, requests } = await standIn(t, () => page);
    const config = await open(t, {
      type: 'http',
      timeout: undefined,
      config: { ...at, timeout: 2000 },
    });
    page = undefined;
    await assert.rejects(config.read(), { code: 'CONFIG_TIMEOUT', message: /2000 ms/ });
    const { socket } = requests.at(-1);
    if (!socket.closed) await once(socket, 'close');
    page = [200, { a: 2 }];
    assert.deepEqual(await config.read(), { a: 2 });
  });

  test('checks the certificate, against our option or those of Vert.x', async (t) => {
    const { at } = await standIn(t, () => [200, { a: 1 }], server);
    const read = (config) => valuesOf({ type: 'http', config: { ...at, ssl: true, ...config } });
    await assert.rejects(read(), /certificate/);
    for (const trust of [
      { tls: { ca } },
      { pemTrustOptions: { certPaths: [files.ca] } },
      { pemTrustOptions: { certValues: [base64(ca)] } },
      { trustAll: true },
    ]) {
      assert.deepEqual(await read(trust), { a: 1 });
    }
    await logged(/certificate of the config store.*is not checked/);
  });
});

describe('consul', () => {
  /** GET /v1/kv/:prefix?recurse: base64 values, null for none, and 404 for no match. */
  const consul = (t, keys) =>
    standIn(t, ({ url, headers }) => {
      const { pathname, searchParams } = new URL(url, 'http://x');
      if (headers['x-consul-token'] !== 'acl') return [403, 'ACL not found'];
      if (searchParams.get('dc') === 'far') return [500, 'No path to datacenter'];
      const prefix = decodeURIComponent(pathname.slice('/v1/kv/'.length));
      const found = Object.entries(keys)
        .filter(([key]) => (searchParams.has('recurse') ? key.startsWith(prefix) : key === prefix))
        .map(([Key, text]) => ({ Key, Flags: 0, Value: text ? base64(text) : null }));
      return found.length > 0 ? [200, found] : [404];
    });
  const read = (at, config) =>
    valuesOf({ type: 'consul', config: { ...at, aclToken: 'acl', ...config } });

  test('nests the keys below a prefix, as text unless raw-data is off', async (t) => {
    const { at } = await consul(t, {
      'my app/': '',
      'my app/db/port': '5432',
      'my app/none': '',
      'my app2/x': '1',
      'd.a.b': 'é',
    });
    assert.deepEqual(await read(at, { prefix: 'my app' }), { db: { port: '5432' }, none: null });
    assert.deepEqual(await read(at, { prefix: 'my app/db/', 'raw-data': false }), { port: 5432 });
    assert.deepEqual(await read(at, { prefix: 'd', delimiter: '.' }), { a: { b: 'é' } });
    assert.deepEqual(await read(at, { prefix: 'absent' }), {});
  });

  test('reports a refused token, a server fault and an empty reply', async (t) => {
    const { at } = await consul(t, {});
    await assert.rejects(read(at, { aclToken: 'expired' }), /403 \(ACL not found\)/);
    await assert.rejects(read(at, { dc: 'far' }), /500 \(No path to datacenter\)/);
    await assert.rejects(read((await standIn(t, () => [200])).at), /not a list of keys/);
  });
});

describe('configmap', () => {
  const objects = {
    '/api/v1/namespaces/default/configmaps/app': {
      data: { port: '8080', pin: '007', 'app.yaml': 'a: 1' },
      binaryData: { packed: base64('{"b":2}') },
    },
    '/api/v1/namespaces/default/configmaps/empty': { kind: 'ConfigMap' },
    '/api/v1/namespaces/prod/secrets/app': {
      data: { password: base64('hunter2'), file: base64('{"c":3}') },
    },
  };
  const failure = (code, message) => [code, { kind: 'Status', status: 'Failure', code, message }];
  async function cluster(t) {
    const state = { token: 'one' };
    const answer = ({ url, headers }) => {
      if (headers.authorization !== `Bearer ${state.token}`) return failure(401, 'Unauthorized');
      if (url.includes('/locked/')) return failure(403, 'configmaps "app" is forbidden');
      if (url.endsWith('/blank')) return [200];
      return objects[url] ? [200, objects[url]] : failure(404, 'not found');
    };
    const { at } = await standIn(t, answer, server);
    const store = (config, format) => ({
      type: 'configmap',
      format,
      config: { ...at, tls: { ca }, token: 'one', name: 'app', ...config },
    });
    return { state, store, read: (...args) => valuesOf(store(...args)) };
  }

  test('reads a whole map or secret, or one key in a format', async (t) => {
    const { read } = await cluster(t);
    assert.deepEqual(await read(), { port: 8080, pin: '007', 'app.yaml': 'a: 1' });
    assert.deepEqual(await read({ key: 'app.yaml' }, 'yaml'), { a: 1 });
    assert.deepEqual(await read({ key: 'packed' }), { b: 2 });
    assert.deepEqual(await read({ name: 'empty' }), {});
    assert.equal((await read({ secret: true, namespace: 'prod' })).password, 'hunter2');
    assert.deepEqual(await read({ secret: true, namespace: 'prod', key: 'file' }), { c: 3 });
  });

  test('excuses only an absent map, and checks the certificate', async (t) => {
    const { read } = await cluster(t);
    assert.deepEqual(await read({ name: 'absent' }), {});
    await assert.rejects(read({ name: 'absent', optional: false }), /404 \(not found\)/);
    await assert.rejects(read({ namespace: 'locked' }), /403.*forbidden/);
    await assert.rejects(read({ token: 'expired' }), /401/);
    await assert.rejects(read({ key: 'absent' }), /no key "absent"/);
    await assert.rejects(read({ name: 'blank' }), /not a configmap/);
    await assert.rejects(read({ tls: undefined }), /certificate/);
  });

  test('picks up a token file that is replaced', async (t) => {
    const { state, store } = await cluster(t);
    const tokenPath = join(tempFolder({ token: 'one\n' }), 'token');
    const config = await open(t, store({ token: undefined, tokenPath, tls: { ca } }));
    state.token = 'two';
    await assert.rejects(config.read(), /401/);
    writeFileSync(tokenPath, 'two');
    assert.equal((await config.read()).port, 8080);
  });
});

test('an explicit host and token win over the environment', async (t) => {
  const decoy = await standIn(t, () => [500]);
  const real = await standIn(t, () => [404]);
  const address = `http://127.0.0.1:${decoy.at.port}`;
  setVariables(t, {
    ...{ KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: decoy.at.port },
    ...{ KUBERNETES_NAMESPACE: 'team', VAULT_ADDR: address, VAULT_TOKEN: 'decoy' },
    ...{ CONSUL_HTTP_ADDR: address, CONSUL_HTTP_TOKEN: 'decoy' },
  });
  await valuesOf({ type: 'configmap', config: { ...real.at, ssl: false, token: 'k', name: 'a' } });
  await valuesOf({ type: 'vault', config: { ...real.at, token: 'v', path: 'secret/a' } });
  await valuesOf({ type: 'consul', config: { ...real.at, aclToken: 'c' } });
  const [kubernetes, vault, consul] = real.requests.map(({ headers }) => headers);
  assert.deepEqual(
    [kubernetes.authorization, vault['x-vault-token'], consul['x-consul-token']],
    ['Bearer k', 'v', 'c'],
  );
  assert.match(real.requests[0].url, /namespaces\/team\//);
  assert.equal(decoy.requests.length, 0);
});
