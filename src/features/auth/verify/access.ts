import { type Claims, textsOf } from '../claims.js';
import { invalidToken } from '../errors.js';
import { decodeJwt, type Jwt } from './jwt.js';

export interface AudienceOptions {
  clientId?: string | undefined;
  /** One of these must be in `aud`. Default: the client id must be in `aud`, or be `azp`. */
  audience?: string | readonly string[] | undefined;
  /** Clients whose tokens pass by their `azp`. Beside `audience`, both must hold. */
  acceptedClients?: readonly string[] | undefined;
  /** Accepts tokens that were meant for any other service of the issuer. Default false. */
  dangerouslySkipAudienceCheck?: boolean | undefined;
}

const ID_TOKEN_CLAIMS = ['nonce', 'at_hash', 'c_hash', 's_hash'];
const USER_IDS = ['sub', 'upn', 'preferred_username', 'username', 'user_name'];
/** Claims that only a token of a person has. */
const USER_MARKS = [
  ...USER_IDS,
  ...['sid', 'session_state', 'auth_time', 'uid', 'user_id', 'unique_name'],
  ...['email', 'name', 'given_name', 'family_name'],
];
/** Only people get tokens through such a client, and Google names them only under some scopes. */
const GOOGLE_CLIENT = /\.apps\.googleusercontent\.com$/;

export function checkAudience(claims: Claims, options: AudienceOptions): void {
  if (!options.dangerouslySkipAudienceCheck && !isForUs(claims, options)) {
    throw invalidToken('is meant for another audience');
  }
}

function isForUs(
  claims: Claims,
  { clientId, audience, acceptedClients }: AudienceOptions,
): boolean {
  const aud = textsOf(claims.aud);
  const accepted = acceptedClients?.includes((claims.azp ?? claims.client_id) as string);
  if (audience !== undefined) {
    return textsOf(audience).some((name) => aud.includes(name)) && accepted !== false;
  }
  if (clientId !== undefined && (aud.includes(clientId) || claims.azp === clientId)) return true;
  // A service with no name takes only what is addressed to nobody in particular (RFC 7519, 4.1.3).
  return accepted ?? (clientId === undefined && claims.aud === undefined);
}

/** An issuer signs ID, refresh and logout tokens too, and none of them may pass as an access token. */
export function checkJwtType({ header, claims }: Jwt): void {
  const type = String(header.typ ?? 'jwt')
    .toLowerCase()
    .replace(/^application\//, '');
  const declared = kindsOf(claims).length > 0 || type === 'at+jwt';
  const foreign =
    (type !== 'jwt' && type !== 'at+jwt') ||
    'events' in claims ||
    (!declared && ID_TOKEN_CLAIMS.some((name) => name in claims));
  if (foreign) throw invalidToken('is not an access token');
  checkDeclaredType(claims);
}

/** Some servers report a refresh token as active, and mark it only by giving it no type or audience. */
export function checkIntrospectedType(claims: Claims, acceptUntyped: boolean): void {
  if (!acceptUntyped && kindsOf(claims).length === 0 && claims.aud === undefined) {
    throw invalidToken('is not known to be an access token');
  }
  checkDeclaredType(claims);
}

function checkDeclaredType(claims: Claims): void {
  if (!kindsOf(claims).every((kind) => /^(bearer|access|access_token)$/i.test(String(kind)))) {
    throw invalidToken('is not an access token');
  }
  if (claims.cnf !== undefined) throw invalidToken('is bound to a key, so is no bearer token');
}

function kindsOf({ typ, token_type, token_use }: Claims): unknown[] {
  return [typ, token_type, token_use].filter((kind) => kind !== undefined);
}

/** Whose token it is. The client's id serves only for the client's own token, or its users would all be one. */
export function subjectOf(claims: Claims, token: string): string {
  const firstOf = (names: string[]) => textsOf(names.map((name) => claims[name])).find(Boolean);
  const user = firstOf(USER_IDS) ?? (Number.isSafeInteger(claims.sub) && String(claims.sub));
  if (user) return user;
  const client = firstOf(['client_id', 'azp']);
  // An introspection may tell less than the token does.
  const marked = [claims, decodeJwt(token)].some((all) => USER_MARKS.some((name) => all?.[name]));
  if (client && !marked && !GOOGLE_CLIENT.test(client)) return client;
  throw invalidToken('names no subject: its sub claim is missing');
}
