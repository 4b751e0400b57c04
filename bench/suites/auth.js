import assert from 'node:assert/strict';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { wrk } from '../support/wrk.js';

const TOKENS = 1000;
const WARM_UP_SECONDS = 4;
const ISSUER = 'https://sso.example.test/realms/shop';
const AUDIENCE = 'api';
const expect = '{"team":"sales"}';

export default async function (bench) {
  const work = 'Bearer route, 1,000 RS256 tokens';
  if (!bench.wants(work)) return;
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  // The claims, and so the size, of a token from Keycloak.
  const headerFor = async (aud) => {
    const token = await new SignJWT({
      iss: ISSUER,
      aud: [aud, 'account'],
      sub: randomUUID(),
      jti: randomUUID(),
      sid: randomUUID(),
      typ: 'Bearer',
      azp: 'web',
      scope: 'openid profile email',
      realm_access: { roles: ['view-account', 'offline_access', 'uma_authorization'] },
      resource_access: { account: { roles: ['manage-account', 'view-profile'] } },
      team: 'sales',
    })
      .setProtectedHeader({ alg: 'RS256', typ: 'JWT' })
      .setIssuedAt()
      .setExpirationTime('1h')
      .sign(privateKey);
    return { authorization: `Bearer ${token}` };
  };
  const headers = await Promise.all(Array.from({ length: TOKENS }, () => headerFor(AUDIENCE)));

  const PUBLIC_KEY = publicKey.export({ type: 'spki', format: 'pem' });
  const options = { cores: SERVER_CORE, env: { PORT: '0', ISSUER, AUDIENCE, PUBLIC_KEY } };
  const servers = {
    Verticle: bench.verticle('ours/bearer.ts', [], options),
    Fastify: bench.node('peers/fastify-bearer.js', [], options),
  };
  const contenders = {};
  for (const [name, server] of Object.entries(servers)) {
    const url = `${await urlOf(server)}/me`;
    const tampered = { authorization: `${headers[0].authorization.slice(0, -8)}AAAAAAAA` };
    for (const bad of [{}, tampered, await headerFor('other')]) {
      assert.equal((await fetch(url, { headers: bad })).status, 401);
    }
    const load = (seconds) => wrk(bench, server, url, { headers, expect, seconds });
    await load(WARM_UP_SECONDS);
    contenders[name] = async () => (await load()).perCpuSecond;
  }
  await bench.compare({
    work,
    unit: 'requests per CPU second',
    targets: { Fastify: 1.5 },
    contenders,
  });
}
