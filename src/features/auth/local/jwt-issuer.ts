import { createSecretKey, type KeyObject, randomUUID } from 'node:crypto';
import {
  checkDuration,
  checkInteger,
  invalidArgument,
  optionsCheck,
} from '../../../base/errors/index.js';
import { type Identity, identityOf, type User } from '../../../base/identity/index.js';
import type { TokenVerifier } from '../bearer.js';
import { authoritiesOf, frozenUser, textsOf } from '../claims.js';
import { invalidToken, unsupported } from '../errors.js';
import { TokenCache } from '../token-cache.js';
import { checkAudience } from '../verify/access.js';
import { checkTokenText, verifyJwt } from '../verify/jwt.js';
import { type KeyInput, readKey } from '../verify/keys.js';

export interface JwtIssuerOptions {
  /** At least 32 random bytes, the same on every instance. Give this or a key. */
  secret?: string | Uint8Array | undefined;
  privateKey?: KeyInput | undefined;
  /** Alone, it makes an issuer that only checks. */
  publicKey?: KeyInput | undefined;
  /** Default: HS256, RS256, ES256 to ES512 or EdDSA, as the key implies. */
  algorithm?: string | undefined;
  /** Default `verticle`. */
  issuer?: string | undefined;
  /** Default: the issuer. */
  audience?: string | undefined;
  /** How long a token lasts. Default 3600000. */
  ttl?: number | undefined;
  /** Default 5000. */
  clockSkew?: number | undefined;
  /** Default 10000. */
  maxCachedTokens?: number | undefined;
}

const checkOptions = optionsCheck<JwtIssuerOptions>(
  'createJwtIssuer',
  {
    secret: true,
    privateKey: true,
    publicKey: true,
    algorithm: true,
    issuer: true,
    audience: true,
    ttl: true,
    clockSkew: true,
    maxCachedTokens: true,
  },
  { protects: true },
);

const checkSigning = optionsCheck<{ ttl?: number }>('sign', { ttl: true }, { protects: true });

export interface JwtIssuer extends TokenVerifier {
  /** A token that holds the user's id, claims and authorities. Whoever has it can read them. */
  sign(user: User | Identity, options?: { ttl?: number }): Promise<string>;
}

const MIN_SECRET_BYTES = 32;
const TYPE = 'at+jwt';
const ALGORITHMS: Record<string, string> = {
  secret: 'HS256',
  rsa: 'RS256',
  ed25519: 'EdDSA',
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
};

/** Issues and checks JWTs of our own, with no identity server. */
export function createJwtIssuer(options: JwtIssuerOptions): JwtIssuer {
  checkOptions(options);
  const { issuer = 'verticle', audience = issuer, ttl: usualTtl = 3_600_000 } = options;
  const { signing, checking } = keysOf(options);
  const kind = checking.asymmetricKeyDetails?.namedCurve ?? checking.asymmetricKeyType ?? 'secret';
  const alg = options.algorithm ?? ALGORITHMS[kind];
  if (!alg || alg === 'none')
    throw invalidArgument(`Name an algorithm that signs with this ${kind} key.`);
  const clockSkew = checkDuration('clockSkew', options.clockSkew ?? 5000);
  const users = new TokenCache<User>(
    checkInteger('maxCachedTokens', options.maxCachedTokens ?? 10_000, 0),
  );

  const check = async (token: string): Promise<{ value: User; until: number }> => {
    const { header, claims } = await verifyJwt(token, {
      key: () => checking,
      algorithms: [alg],
      clockSkew,
    });
    const { sub: id, exp } = claims;
    if (header.typ !== TYPE || typeof id !== 'string' || !exp)
      throw invalidToken('is not an access token');
    if (claims.iss !== issuer) throw invalidToken('is from another issuer');
    checkAudience(claims, { audience });
    const authorities = [
      ...textsOf(claims.authorities),
      ...authoritiesOf({ scope: claims.scope, groups: claims.groups }, undefined),
    ];
    const until = exp * 1000;
    return {
      value: frozenUser({ id, claims, authorities, token, expiresAt: until + clockSkew }),
      until,
    };
  };

  return {
    known: (token) => users.get(token),
    async verify(token) {
      checkTokenText(token);
      return users.load(token, check);
    },
    async sign(user, given = {}) {
      checkSigning(given);
      const { ttl = usualTtl } = given;
      if (!signing) throw unsupported('To sign, give a privateKey or a secret.');
      const { id, claims, authorities = [] } = 'has' in user ? identityOf(user) : user;
      if (typeof id !== 'string' || !id) throw invalidArgument('A user needs an id, as text.');
      const { SignJWT } = await import('jose/jwt/sign');
      const now = Date.now();
      return new SignJWT({
        ...claims,
        iat: Math.floor(now / 1000),
        exp: Math.ceil((now + checkInteger('ttl', ttl, 1)) / 1000),
        iss: issuer,
        aud: audience,
        sub: id,
        jti: randomUUID(),
        authorities,
      })
        .setProtectedHeader({ alg, typ: TYPE })
        .sign(signing);
    },
  };
}

function keysOf({ secret, privateKey, publicKey }: JwtIssuerOptions): {
  signing?: KeyObject;
  checking: KeyObject;
} {
  if (secret !== undefined && !privateKey && !publicKey) {
    if (Buffer.byteLength(secret) < MIN_SECRET_BYTES) {
      throw invalidArgument(
        `A secret needs ${MIN_SECRET_BYTES} bytes. Make one: openssl rand -hex 32`,
      );
    }
    const key = createSecretKey(Buffer.from(secret));
    return { signing: key, checking: key };
  }
  const source = publicKey ?? privateKey;
  if (!source || secret !== undefined)
    throw invalidArgument('Give either a secret, or a privateKey or publicKey.');
  const signing = privateKey ? readKey('privateKey', privateKey, 'private') : undefined;
  return { signing, checking: readKey('publicKey', publicKey ?? signing ?? source, 'public') };
}
