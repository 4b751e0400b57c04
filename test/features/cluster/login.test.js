import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { nkeys } from '@nats-io/transport-node';
import { clusterStatus, natsCluster } from 'verticle/cluster';
import { authority, certificates } from '../../support/certificates.js';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { freePort, verticle } from '../../support/processes.js';
import { eventually } from '../../support/runtime.js';

const SECRET = 's3cr:t/@,word';
const withLogin = (url, login) => url.replace('//', `//${login}@`);
const seedOf = (pair) => Buffer.from(pair.getSeed()).toString();
const serverWith = (t, config) => startNats(t, { jetstream: false, config });

async function admitted(t, url, options) {
  const { ctx, logs } = await nodeFor(t, url, options);
  const status = await clusterStatus(ctx);
  assert.equal(status.link, 'up');
  await ctx.close();
  assert.doesNotMatch(JSON.stringify([logs, status]), /s3cr|SU[A-Z2-7]{50}/);
}

async function refused(t, url, options, code = 'CLUSTER_LOGIN_FAILED') {
  await assert.rejects(nodeFor(t, url, options), (error) => {
    assert.doesNotMatch(error.stack, /s3cr|SU[A-Z2-7]{50}/);
    return error.code === code;
  });
}

function jwtOf(issuer, subject, nats) {
  const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const claims = {
    iat: 1,
    iss: issuer.getPublicKey(),
    sub: subject.getPublicKey(),
    nats: { version: 2, ...nats },
  };
  const text = `${part({ typ: 'JWT', alg: 'ed25519-nkey' })}.${part(claims)}`;
  return `${text}.${Buffer.from(issuer.sign(Buffer.from(text))).toString('base64url')}`;
}

describe('a node logs in', needsNats(), () => {
  test('with a password or a token, as an option or in the URL', async (t) => {
    const byUser = await serverWith(t, `authorization { user: app, password: "${SECRET}" }`);
    await admitted(t, byUser.url, { user: 'app', password: SECRET });
    await admitted(t, withLogin(byUser.url, `app:${encodeURIComponent(SECRET)}`));
    await refused(t, withLogin(byUser.url, 'app:s3cr-wrong'));
    await refused(t, byUser.url);
    const byToken = await serverWith(t, `authorization { token: "${SECRET}" }`);
    await admitted(t, byToken.url, { token: SECRET });
    await admitted(t, withLogin(byToken.url, encodeURIComponent(SECRET)));
  });

  test('with an NKey', async (t) => {
    const user = nkeys.createUser();
    const { url } = await serverWith(
      t,
      `authorization { users: [{ nkey: ${user.getPublicKey()} }] }`,
    );
    await admitted(t, url, { nkeySeed: `${seedOf(user)}\n` });
    await refused(t, url, { nkeySeed: seedOf(nkeys.createUser()) });
    await refused(t, url, { nkeySeed: 's3cr' });
  });

  test('with a JWT, or a credentials file however it was saved', async (t) => {
    const [operator, account, user] = [
      nkeys.createOperator(),
      nkeys.createAccount(),
      nkeys.createUser(),
    ];
    const limits = { subs: -1, data: -1, payload: -1 };
    const accountJwt = jwtOf(operator, account, {
      type: 'account',
      limits: { ...limits, conn: -1 },
    });
    const { url } = await serverWith(
      t,
      `operator: "${jwtOf(operator, operator, { type: 'operator' })}"
       resolver: MEMORY
       resolver_preload { ${account.getPublicKey()}: "${accountJwt}" }`,
    );
    const jwt = jwtOf(account, user, { type: 'user', ...limits });
    await admitted(t, url, { jwt, nkeySeed: seedOf(user) });
    await admitted(t, url, {
      jwt: jwtOf(account, user, { type: 'user', bearer_token: true, ...limits }),
    });
    const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
    const creds = `${block('NATS USER JWT', jwt)}\n${block('USER NKEY SEED', seedOf(user))}`;
    const saved = {
      plain: creds,
      mac: creds.replaceAll('\n', '\r'),
      windows: `\ufeff${creds.replaceAll('\n', ' \r\n').trim()}`,
      wide: Buffer.from(`\ufeff${creds}`, 'utf16le'),
    };
    const folder = tempFolder({ ...saved, cut: creds.slice(0, -50) });
    for (const name of Object.keys(saved))
      await admitted(t, url, { credentialsFile: join(folder, name) });
    for (const name of ['cut', 'absent'])
      await refused(t, url, { credentialsFile: join(folder, name) });
  });

  test('over TLS, with a client certificate, and never without checking the server', async (t) => {
    const { ca, client, files, issue } = certificates();
    const serverTls = (certFile, keyFile, more = '') =>
      serverWith(
        t,
        `tls { cert_file: "${certFile}", key_file: "${keyFile}", ca_file: "${files.ca}", timeout: 30, ${more} }`,
      );
    const { url } = await serverTls(files.serverCert, files.serverKey, 'verify: true');
    await admitted(t, url.replace('nats:', 'tls:'), { tls: { ca, ...client } });
    await refused(t, url, { tls: { ca: authority().cert, ...client } }, 'CLUSTER_TLS_FAILED');
    const other = issue('localhost');
    const misnamed = await serverTls(other.certFile, other.keyFile);
    await refused(t, misnamed.url, { tls: { ca } }, 'CLUSTER_TLS_FAILED');
    await admitted(t, misnamed.url, { tls: { ca, servername: 'localhost' } });
    const plain = await serverWith(t, '');
    await refused(t, plain.url.replace('nats:', 'tls:'), {}, 'CLUSTER_TLS_FAILED');
  });

  test('at whichever of its servers is up', async (t) => {
    const servers = [await serverWith(t, ''), await serverWith(t, '')];
    const urls = [`nats://127.0.0.1:${await freePort()}`, ...servers.map(({ url }) => url)];
    const { ctx } = await nodeFor(t, urls.join(', '));
    const current = async () => {
      const { server } = await clusterStatus(ctx);
      return servers.find(({ url }) => url === `nats://${server}`);
    };
    const first = await current();
    await first.stop();
    await eventually(async () => ![first, undefined].includes(await current()));
  });
});

test('a wrong URL or option is named, and no secret with it', async (t) => {
  for (const [urls, options, message] of [
    ['nats://127.0.0.1:1,http://app:s3cr@127.0.0.1:1', {}, /URL 2 /],
    ['nats://app:s3cr/t@127.0.0.1:1', {}, /URL 1 /],
    ['', {}, /URL 1 /],
    [[], {}, /needs the URL/],
    ['127.0.0.1:1', { name: 'a.b' }, /cluster name/],
    ['127.0.0.1:1', { pass: 's3cr' }, /no option "pass"/],
    ['127.0.0.1:1', { nodeTimeout: '4000' }, /nodeTimeout/],
  ]) {
    assert.throws(
      () => natsCluster(urls, options),
      (error) => message.test(error.message) && !/s3cr/.test(error.stack),
    );
  }
  const run = verticle(t, ['run', 'absent.js', '--cluster-name', 'shop']);
  assert.equal(await run.exited, 1);
  assert.match(run.output, /need --cluster/);
});
