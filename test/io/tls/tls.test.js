import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect as connectPlain } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { before, describe, test } from 'node:test';
import { connect } from 'node:tls';
import { pathToFileURL } from 'node:url';
import { serveTcp } from 'verticle/net';
import { clientTls } from '../../../dist/io/tls/index.js';
import { authority, certificates } from '../../support/certificates.js';
import { tempFolder } from '../../support/files.js';
import { needsCommand } from '../../support/needs.js';
import { runtimeFor } from '../../support/runtime.js';

const { ca, server, client, files, issue } = certificates();
const folder = tempFolder();
const run = (command, ...args) => execFileSync(command, args, { cwd: folder, stdio: 'pipe' });
const pairOf = ({ key, cert }) => ({ key, cert });

/** A server that tells each client who it takes it for. */
async function serve(t, tls, options) {
  const { ctx } = await runtimeFor(t, options);
  const { port } = await serveTcp(ctx, { port: 0, tls }, (socket) => {
    socket.end(socket.authorized ? socket.getPeerCertificate().subject.CN : 'anonymous');
  });
  return port;
}

async function greet(port, tls = { ca }) {
  const socket = connect({ host: '127.0.0.1', port, ...(await clientTls(tls)) });
  await once(socket, 'secureConnect');
  const server = socket.getPeerCertificate().subject.CN;
  return { server, client: await text(socket) };
}

const nothingFor = (attempt) =>
  attempt.then(
    ({ client }) => assert.equal(client, ''),
    (error) => assert.match(error.code, /ECONNRESET|ERR_SSL|EPIPE/),
  );

function exportPfx(name, password, ...more) {
  const input = ['-in', files.serverCert, '-inkey', files.serverKey, '-certfile', files.ca];
  run(
    'openssl',
    'pkcs12',
    '-export',
    ...input,
    '-out',
    name,
    '-passout',
    `pass:${password}`,
    ...more,
  );
  return join(folder, name);
}

for (const handover of ['descriptor', 'transfer', 'relay']) {
  test(`TLS works on a connection handed over by ${handover}`, async (t) => {
    const port = await serve(t, server, { handover });
    assert.deepEqual(await greet(port), { server: 'localhost', client: 'anonymous' });
  });
}

test('PEM is taken as text, bytes, path or URL, however it was saved', async (t) => {
  const ways = [
    (pem) => Buffer.from(pem),
    (_, file) => file,
    (_, file) => pathToFileURL(file),
    (pem) => `\ufeff${pem.replaceAll('\n', '\r\n')}`,
    (pem) => Buffer.from(`\ufeff${pem}`, 'utf16le'),
    (pem) => pem.replaceAll('\n', '\\n'),
    (pem) => pem.replaceAll('\n', '\n    '),
    (pem) => pem.replaceAll('\n', '\n\n'),
    (pem) => Buffer.from(pem.replace(/-.*-/g, ''), 'base64'),
  ];
  for (const way of ways) {
    const tls = { key: way(server.key, files.serverKey), cert: way(server.cert, files.serverCert) };
    const greeting = await greet(await serve(t, tls), { ca: way(ca, files.ca) });
    assert.equal(greeting.server, 'localhost', String(way));
  }
});

test('an encrypted key opens with its passphrase, and a wrong one names itself', async (t) => {
  for (const form of [[], ['-traditional']]) {
    const out = ['-aes128', '-passout', 'pass:secret', '-out', 'locked.key'];
    run('openssl', 'pkey', '-in', files.serverKey, ...form, ...out);
    const tls = { cert: server.cert, key: join(folder, 'locked.key') };
    assert.ok(await greet(await serve(t, { ...tls, passphrase: 'secret' })));
    await assert.rejects(serve(t, { ...tls, passphrase: 'guess' }), {
      code: 'TLS_PASSWORD',
      message: /tls\.key \(.*locked\.key\): its passphrase is wrong/,
    });
    await assert.rejects(serve(t, tls), { code: 'TLS_PASSWORD', message: /is missing/ });
  }
});

test('PFX works, with old ciphers and with any password', async (t) => {
  for (const [passphrase, ...flags] of [['secret'], ['secret', '-legacy'], ['pässwörd'], ['']]) {
    const pfx = exportPfx('server.pfx', passphrase, ...flags);
    assert.equal((await greet(await serve(t, { pfx, passphrase }))).server, 'localhost');
    await assert.rejects(serve(t, { pfx, passphrase: 'guess' }), {
      code: 'TLS_PASSWORD',
      message: /tls\.pfx \(.*server\.pfx\): its passphrase is wrong/,
    });
  }
});

describe('Java stores', needsCommand('keytool', 'default-jdk-headless'), () => {
  const password = 'changeit';
  const keytool = (...args) => run('keytool', '-J-Xshare:auto', '-noprompt', ...args);
  before(() => {
    exportPfx('keys.p12', password, '-name', 'Web');
    const from = ['-srckeystore', 'keys.p12', '-srcstorepass', password, '-srcalias', 'web'];
    const to = ['-destkeystore', 'keys.jks', '-deststoretype', 'JKS', '-deststorepass', password];
    keytool('-importkeystore', ...from, ...to, '-destkeypass', 'for-the-key');
    for (const type of ['JKS', 'PKCS12']) {
      const store = ['-keystore', `trust.${type}`, '-storetype', type, '-storepass', password];
      keytool('-importcert', '-file', files.ca, ...store);
    }
  });

  for (const [keys, trust, more] of [
    ['keys.jks', 'trust.JKS', { keyPassword: 'for-the-key' }],
    ['keys.p12', 'trust.PKCS12', {}],
  ]) {
    test(`${keys} serves, and ${trust} is trusted on both sides`, async (t) => {
      const keyStore = { file: join(folder, keys), password, ...more };
      const trustStore = { file: join(folder, trust), password };
      const port = await serve(t, { keyStore, trustStore, clientAuth: 'required' });
      assert.deepEqual(await greet(port, { ...client, trustStore }), {
        server: 'localhost',
        client: 'client',
      });
      await assert.rejects(serve(t, { keyStore: { ...keyStore, password: 'guess' } }), {
        code: 'TLS_PASSWORD',
        message: new RegExp(`${keys}\\): its password is wrong`),
      });
      await assert.rejects(clientTls({ trustStore: { ...trustStore, password: 'guess' } }), {
        code: 'TLS_PASSWORD',
      });
      await assert.rejects(serve(t, { keyStore: { ...keyStore, alias: 'mail' } }), /one of: web/);
      await assert.rejects(serve(t, { keyStore: trustStore }), /holds no private key/);
    });
  }

  test('a key with a password of its own says so', async (t) => {
    await assert.rejects(serve(t, { keyStore: { file: join(folder, 'keys.jks'), password } }), {
      code: 'TLS_PASSWORD',
      message: /keyPassword is missing/,
    });
  });
});

test('a client checks the authority and the name, unless bluntly told not to', async (t) => {
  const port = await serve(t, server);
  await assert.rejects(greet(port, true), { code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE' });
  await assert.rejects(greet(port, { ca, servername: 'other.test' }), {
    code: 'ERR_TLS_CERT_ALTNAME_INVALID',
  });
  await assert.rejects(greet(port, { dangerouslyTrustAnyCertificate: 'false' }));
  assert.ok(await greet(port, { dangerouslyTrustAnyCertificate: true }));
});

test('client certificates are required or optional, and a foreign one never counts', async (t) => {
  const stranger = { ca, ...pairOf(authority('Other CA').issue('client')) };
  const sni = { 'a.test': pairOf(issue('a.test')) };
  const required = await serve(t, { ...server, ca, sni, clientAuth: 'required' });
  for (const servername of [undefined, 'a.test']) {
    assert.equal((await greet(required, { ca, ...client, servername })).client, 'client');
    await nothingFor(greet(required, { ca, servername }));
    await nothingFor(greet(required, { ...stranger, servername }));
  }
  const optional = await serve(t, { ...server, ca, clientAuth: 'optional' });
  assert.equal((await greet(optional, { ca, ...client })).client, 'client');
  assert.equal((await greet(optional)).client, 'anonymous');
  assert.equal((await greet(optional, stranger)).client, 'anonymous');
});

test('SNI picks by name, then by wildcard, then the default', async (t) => {
  const sni = { 'A.test': pairOf(issue('a.test')), '*.b.test': pairOf(issue('*.b.test')) };
  const port = await serve(t, { ...server, sni });
  const nameFor = async (servername) => (await greet(port, { ca, servername })).server;
  assert.equal(await nameFor('a.TEST'), 'a.test');
  assert.equal(await nameFor('x.b.test'), '*.b.test');
  assert.equal(await nameFor('localhost'), 'localhost');
});

test('a client that never shakes hands is dropped', async (t) => {
  const port = await serve(t, { ...server, handshakeTimeout: 50 });
  assert.equal(await text(connectPlain(port, '127.0.0.1')), '');
});

test('each mistake names itself at start', async (t) => {
  const mistakes = [
    [{ ...server, key: 'no/such.key' }, 'TLS_FILE', /tls\.key from \/.*no\/such\.key: there is no/],
    [{ ...server, key: client.key }, 'TLS_INVALID', /not the key of/],
    [{ key: server.cert, cert: server.cert }, 'TLS_INVALID', /tls\.key: it holds no private key/],
    [{ ...server, ca: files.serverKey }, 'TLS_INVALID', /tls\.ca .* no certificate/],
    [{ pfx: files.serverCert }, 'TLS_INVALID', /not PKCS #12/],
    [{ keyStore: { file: files.ca } }, 'TLS_INVALID', /neither JKS nor/],
    [{ key: server.key }, 'INVALID_ARGUMENT', /both key and cert/],
    [{}, 'INVALID_ARGUMENT', /needs key and cert/],
    [{ ...server, requestCert: true }, 'INVALID_ARGUMENT', /requestCert is no option.*clientAuth/],
    [{ ...server, clientAuth: 'required' }, 'INVALID_ARGUMENT', /needs ca or trustStore/],
    [{ ...server, ca, clientAuth: true }, 'INVALID_ARGUMENT', /none, optional or required/],
  ];
  for (const [tls, code, message] of mistakes)
    await assert.rejects(serve(t, tls), { code, message });
});
