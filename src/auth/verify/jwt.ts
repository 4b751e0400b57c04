import { createPrivateKey, createPublicKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import type { JWTHeaderParameters, JWTVerifyGetKey } from 'jose';
import { isRecord } from '../../bus/index.js';
import { HttpError, invalidArgument } from '../../errors/index.js';
import type { Claims } from '../claims.js';
import { invalidToken } from '../errors.js';

/** PEM text, a JSON web key, or a Node key. A public key may lack its PEM armour, as Keycloak's does. */
export type KeyInput = string | Uint8Array | JsonWebKey | KeyObject;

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

export function checkTokenText(token: unknown): void {
  if (typeof token === 'string' && token.length <= MAX_TOKEN_LENGTH && /^[!-~]+$/.test(token))
    return;
  throw invalidToken('is malformed');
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
  try {
    const claims: unknown = JSON.parse(Buffer.from(parts[1] as string, 'base64url').toString());
    return isRecord(claims) ? claims : undefined;
  } catch {
    return undefined;
  }
}

export function readKey(name: string, input: KeyInput, type: 'public' | 'private'): KeyObject {
  const create = type === 'public' ? createPublicKey : createPrivateKey;
  try {
    if (typeof input === 'string' || input instanceof Uint8Array) {
      const text = Buffer.from(input).toString().trim();
      if (text.includes('-----BEGIN') || type === 'private') return create(text);
      return createPublicKey({ key: Buffer.from(text, 'base64'), format: 'der', type: 'spki' });
    }
    if ('kty' in input) return create({ key: input, format: 'jwk' });
    return input.type === type ? (input as KeyObject) : create(input as never);
  } catch {
    throw invalidArgument(`${name} is no ${type} key. Give PEM text or a JSON web key.`);
  }
}
