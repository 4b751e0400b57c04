import type { User } from './user.js';
import { INTERNAL_PREFIX } from './verticle-bus.js';

/** An `EndedLogin` is published here, for connections that outlast the request that opened them. */
export const LOGIN_ENDED: string = `${INTERNAL_PREFIX}login.ended`;

/** One of these is given. */
export interface EndedLogin {
  /** Every login of this user. */
  id?: string | undefined;
  /** A provider's session, by that claim. */
  sid?: string | undefined;
  /** The login that one web session holds, whose user has the same `loginId`. */
  loginId?: string | undefined;
}

export function endsLoginOf({ id, sid, loginId }: EndedLogin, user: User): boolean {
  if (loginId !== undefined) return loginId === Reflect.get(user, 'loginId');
  return sid === undefined ? id === user.id : sid === user.claims.sid;
}
