import type { JWTHeaderParameters, JWTVerifyGetKey } from 'jose';
import { HttpError } from '../../../base/errors/index.js';
import { type Claims, jsonRecord } from '../claims.js';
import { invalidToken } from '../errors.js';

export interface JwtRules {
  key: JWTVerifyGetKey;
  algorithms: readonly string[];
  clockSkew: number;
}

export interface Jwt {
  header: JWTHeaderParameters;
  claims: Claims;
}

const MAX_TOKEN_LENGTH = 65_536;
/** Never a symmetric one: a public key must not pass for a shared secret. */
export const PUBLIC_KEY_ALGORITHMS: readonly string[] = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

const FAULTS: Record<string, string> = {
  ERR_JWT_EXPIRED: 'has expired',
  ERR_JOSE_ALG_NOT_ALLOWED: 'is not signed with an allowed algorithm',
  ERR_JWS_SIGNATURE_VERIFICATION_FAILED: 'has a wrong signature',
  ERR_JWKS_NO_MATCHING_KEY: 'is signed with an unknown key',
  ERR_JWKS_MULTIPLE_MATCHING_KEYS: 'does not name its key',
};

/** What clients send by mistake. */
const SLIPS: [RegExp, string][] = [
  [/^bearer\s/i, 'it starts with the word Bearer'],
  [/^(["']).*\1$/, 'it is in quotes'],
  [/^(undefined|null|\[object \w+\])$/, 'the client sent a value that is no token'],
  [/\s/, 'it holds a space or a line break'],
];

export function checkTokenText(token: unknown): void {
  const fits = typeof token === 'string' && token.length <= MAX_TOKEN_LENGTH;
  const slip = fits && SLIPS.find(([mark]) => mark.test(token));
  if (slip) throw invalidToken(`is malformed: ${slip[1]}`);
  if (!fits || !/^[!-~]+$/.test(token)) throw invalidToken('is malformed');
}

/** Checks the algorithm, the signature and the times. The library's errors hold claims, so they stop here. */
export async function verifyJwt(token: string, rules: JwtRules): Promise<Jwt> {
  const { jwtVerify } = await import('jose/jwt/verify');
  try {
    const { protectedHeader, payload } = await jwtVerify(token, rules.key, {
      algorithms: [...rules.algorithms],
      clockTolerance: rules.clockSkew / 1000,
    });
    return { header: protectedHeader, claims: payload };
  } catch (error) {
    if (error instanceof HttpError) throw error;
    const { code, claim } = Object(error);
    throw invalidToken(FAULTS[code] ?? (claim === 'nbf' ? 'is not valid yet' : 'is malformed'));
  }
}

/** The claims of a JWT, unchecked, or nothing for any other text. */
export function decodeJwt(token: string | undefined): Claims | undefined {
  const parts = token?.split('.') ?? [];
  if (parts.length !== 3) return undefined;
  return jsonRecord(Buffer.from(parts[1] as string, 'base64url').toString());
}
