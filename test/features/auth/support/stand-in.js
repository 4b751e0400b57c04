import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { SignJWT } from 'jose';
import { createTestKit } from 'verticle/testing';

export const now = () => Math.floor(Date.now() / 1000);

export function newKey(alg = 'ES256') {
  const { publicKey, privateKey } =
    alg === 'ES256'
      ? generateKeyPairSync('ec', { namedCurve: 'P-256' })
      : generateKeyPairSync('rsa', { modulusLength: 2048 });
  const kid = randomUUID();
  return { alg, kid, publicKey, privateKey, jwk: { ...publicKey.export({ format: 'jwk' }), kid } };
}

export async function kitFor(t) {
  const kit = await createTestKit();
  t.after(() => kit.close());
  return kit;
}

/**
 * A provider that does as the test says, for what a real one will not do on demand. `routes` maps a
 * path to a function of the request, which gives JSON, or `[status, body, type]`.
 */
export async function standIn(t) {
  const server = createServer(async (req, res) => {
    const { pathname: path, searchParams: query } = new URL(req.url, self.url);
    const form = Object.fromEntries(new URLSearchParams(await text(req)));
    const call = { method: req.method, path, query, form, headers: req.headers };
    self.calls.push(call);
    if (self.down) return req.socket.destroy();
    const result = (await self.routes[path]?.(call)) ?? [404, {}];
    const [status, body, type = 'application/json'] = Array.isArray(result)
      ? result
      : [200, result];
    res.writeHead(status, { 'content-type': type });
    res.end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const self = {
    url,
    issuer: url,
    down: false,
    keys: [newKey()],
    calls: [],
    callsTo: (path) => self.calls.filter((call) => call.path === path),
    routes: {
      '/jwks': () => ({ keys: self.keys.map(({ jwk }) => jwk) }),
      '/.well-known/openid-configuration': () => ({
        issuer: self.issuer,
        authorization_endpoint: `${self.issuer}/auth`,
        token_endpoint: `${self.issuer}/token`,
        jwks_uri: `${self.issuer}/jwks`,
        introspection_endpoint: `${self.issuer}/introspect`,
      }),
    },
    /** A good access token for the audience `api`, but for what `claims` and `header` change. */
    sign: (claims, { key = self.keys[0], ...header } = {}) =>
      new SignJWT({
        iss: self.issuer,
        sub: 'u1',
        aud: 'api',
        iat: now(),
        exp: now() + 600,
        jti: randomUUID(),
        ...claims,
      })
        .setProtectedHeader({ alg: key.alg, kid: key.kid, ...header })
        .sign(key.privateKey),
  };
  return self;
}

export const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
