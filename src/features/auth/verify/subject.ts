import { type Claims, textsOf } from '../claims.js';
import { invalidToken } from '../errors.js';
import { decodeJwt } from './jwt.js';

const USER_IDS = ['sub', 'upn', 'preferred_username', 'username', 'user_name'];
/** Claims that only a token of a person has. */
const USER_MARKS = [
  ...USER_IDS,
  ...['sid', 'session_state', 'auth_time', 'uid', 'user_id', 'unique_name'],
  ...['email', 'name', 'given_name', 'family_name'],
];
/** Only people get tokens through such a client, and Google names them only under some scopes. */
const GOOGLE_CLIENT = /\.apps\.googleusercontent\.com$/;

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
